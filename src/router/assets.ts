import { promises as fs } from 'node:fs';
import { hasErrno } from '../base/errors.ts';
import { hasHash } from '../base/hashed-names.ts';
import type { Route } from '../protocol/router.ts';
import { Asset } from './asset.ts';
import { openBeneath } from './beneath.ts';
import type { Request } from './messages.ts';

type Kept = NonNullable<Route['assets']>;

/** Where one deployment would have a file: `names` lead to it from `dir`, which it has declared. */
interface Place {
  deployment: string;
  repo: string;
  dir: string;
  /** Undefined if the URL names nothing that may be served. */
  names: string[] | undefined;
  immutable: boolean;
}

const NOT_A_PUBLIC_NAME = /^$|^\.|[/\\\0]/;

const prefixes = new WeakMap<Kept, string[]>();

/**
 * Looks among the kept deployments for a file that `serving`, the one which is about to answer, lacks. There is no
 * promise, and so no wait, unless another deployment has declared the path. The promise never rejects.
 */
export function findAsset(
  kept: Kept,
  serving: string | undefined,
  request: Request,
  url: string,
): Promise<Asset | undefined> | undefined {
  if (!prefixesOf(kept).some((prefix) => url.startsWith(prefix))) return undefined;
  if ((request.method !== 'GET' && request.method !== 'HEAD') || request.body) return undefined;
  const places = placesOf(kept, url.replace(/[?#].*/, ''));
  const others = places.filter(({ deployment, names }) => deployment !== serving && names);
  const own = places.filter(({ deployment }) => deployment === serving);
  return others.length > 0 ? search(own, others) : undefined;
}

async function search(own: Place[], others: Place[]): Promise<Asset | undefined> {
  for (const place of own) if (await mayHave(place)) return undefined;
  for (const place of others) {
    const { deployment, repo, dir, names = [], immutable } = place;
    const file = (await mayHave(place)) && (await openBeneath(repo, dir, names));
    if (!file) continue;
    // With no directory declared for the path, or one that is not there, only the app knows whether it has the file.
    const looked = await Promise.all(own.map((each) => mayHave({ ...each, names: [] })));
    return new Asset(file, { name: names.at(-1) ?? dir, deployment, immutable }, looked.includes(true));
  }
  return undefined;
}

/** One call that opens nothing, which is all that a file of the serving deployment costs. */
function mayHave({ repo, dir, names = [] }: Place): Promise<boolean> {
  return fs.lstat([repo, dir, ...names].join('/')).then(
    () => true,
    (error: unknown) => !hasErrno(error, 'ENOENT', 'ENOTDIR'),
  );
}

function placesOf(kept: Kept, path: string): Place[] {
  return kept.flatMap(({ deployment, repo, paths }) =>
    paths
      .filter(({ url }) => path === url || path.startsWith(`${url}/`))
      .sort((a, b) => b.url.length - a.url.length)
      .map(({ url, dir, hashed, mixed }) => {
        const names = namesOf(path.slice(url.length));
        const immutable = hashed === true && hasHash(names?.at(-1) ?? '');
        return { deployment, repo, dir, names: mixed && !immutable ? undefined : names, immutable };
      }),
  );
}

/** Split before it is decoded, so that no escape makes a separator. */
function namesOf(rest: string): string[] | undefined {
  try {
    const names = rest.split('/').slice(1).map(decodeURIComponent);
    return names.some((name) => NOT_A_PUBLIC_NAME.test(name)) ? undefined : names;
  } catch {
    return undefined;
  }
}

function prefixesOf(kept: Kept): string[] {
  let known = prefixes.get(kept);
  if (!known)
    prefixes.set(kept, (known = [...new Set(kept.flatMap(({ paths }) => paths.map(({ url }) => url)))]));
  return known;
}
