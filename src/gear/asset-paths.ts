import { posix } from 'node:path';
import { z } from 'zod';
import { quoted } from '../base/text.ts';

/** A URL prefix, percent-encoded and with no slash at its end, and the real place in `repo/` that it is served from. */
export const assetPathSchema = z.object({
  url: z.string().regex(/^(\/[^/.][^/]*)*$/),
  dir: z.string().refine((dir) => dir.split('/').every((name) => !/^\.{0,2}$|\0/.test(name))),
  /** Set for a directory of a plan. A file there with a hash in its name never changes. */
  hashed: z.literal(true).optional(),
  /** Set if it also has pages and other files with no hash in their names. Those are not sent once they are replaced. */
  mixed: z.literal(true).optional(),
});

export type AssetPath = z.output<typeof assetPathSchema>;

/** As application.yml has it: `path` is the URL's, with no slash at either end. With no `dir`, the two are alike. */
export interface DeclaredAssets {
  path: string;
  dir?: string;
}

const EXAMPLE = 'such as "/assets: dist/assets"';

/** A path, a mapping of URL paths to one directory or several, or a list of either. */
export const declaredAssetsSchema = z.unknown().transform((value, context) =>
  entriesOf(value, []).flatMap(({ url, dir, at }): DeclaredAssets[] => {
    const declared = declaration(url, dir);
    if (typeof declared !== 'string') return [declared];
    context.addIssue({ code: 'custom', path: at, message: declared });
    return [];
  }),
);

/** Why the files in `dir`, which is normalized and relative to the repository, must not be published. */
export function faultOfDirectory(dir: string): string | undefined {
  if (dir === '' || dir === '.')
    return "the repository's root would publish the app's source; name the directory that has the assets";
  if (/^(\/|\.\.(\/|$)|[a-z]:\/|~\/)|\0/i.test(dir))
    return `expected a URL path and then a directory inside the repository, ${EXAMPLE}`;
  if (/^\.(git|gear|openshift)(\/|$)/.test(dir))
    return `${quoted(dir)} is configuration, and is not published`;
  return undefined;
}

function entriesOf(value: unknown, at: PropertyKey[]): { url: unknown; dir: unknown; at: PropertyKey[] }[] {
  if (value === null) return [];
  if (Array.isArray(value) && at.length === 0)
    return value.flatMap((item, index) => entriesOf(item, [index]));
  if (typeof value !== 'object' || Array.isArray(value)) return [{ url: value, dir: null, at }];
  // Taken for two entries, `url: /assets` and `dir: dist` would publish what was not meant.
  if (Object.keys(value).some((key) => /^(url|path|prefix|dir|directory)$/i.test(key)))
    return [{ url: value, dir: null, at }];
  return Object.entries(value).flatMap(([url, dirs]: [string, unknown]) =>
    [dirs].flat().map((dir) => ({ url, dir, at: [...at, url] })),
  );
}

/** A string says what is wrong. */
function declaration(url: unknown, dir: unknown): DeclaredAssets | string {
  const [typed, directory] = [tidy(url), dir === null ? null : tidy(dir)];
  if (typed === undefined || directory === undefined)
    return `expected a URL path and its directory, ${EXAMPLE}`;
  if (/[*?]/.test(typed + (directory ?? ''))) return `expected whole directories and no patterns, ${EXAMPLE}`;
  const path = decoded(typed)
    ?.split('/')
    .filter((name) => name !== '' && name !== '.')
    .join('/');
  if (path === undefined || /[\p{Cc}\p{Cs}:,#?[\]{}]/u.test(path))
    return `${quoted(typed)} is not a URL path; give each its own line, ${EXAMPLE}`;
  if (/(^|\/)\./.test(path))
    return `no part of a URL path may start with a dot; give the URL and then its directory, ${EXAMPLE}`;
  if (directory === null) return { path };
  const normal = posix.normalize(directory).replace(/(?<=.)\/$/, '');
  return faultOfDirectory(normal) ?? { path, dir: normal };
}

/** `/assets/*` and `/assets/**` mean the directory. */
function tidy(value: unknown): string | undefined {
  if (typeof value !== 'string' && typeof value !== 'number') return undefined;
  const text = String(value).trim().replaceAll('\\', '/');
  return text === '' ? undefined : text.replace(/(\/\*\*?)+$/, '/');
}

function decoded(path: string): string | undefined {
  try {
    return decodeURIComponent(path);
  } catch {
    return undefined;
  }
}
