import { dirname, join } from 'node:path';
import { GearError } from '../../../base/errors.ts';
import { isInside } from '../../../base/files.ts';
import { existsSync } from '../../../base/guarded-fs.ts';
import { quoted } from '../../../base/text.ts';
import { vendorFolder } from '../composer-json.ts';
import { type Htaccess, htaccessFiles } from './htaccess.ts';
import type { ServerOptions } from './options.ts';

export type ServerName = 'nginx' | 'caddy' | 'apache';

/** What an app's files ask of its web server. */
export interface Site {
  /** The document root, from the app's directory. */
  root: string;
  /** Whether index.php answers for the paths that have no file. */
  hasFrontController: boolean;
  htaccess: Htaccess[];
  /** The web servers that can serve it, the best first. */
  servers: ServerName[];
  /** Why only one of them can, if so. */
  reason?: string;
}

export function readSite(repo: string, options: ServerOptions): Site {
  const { root } = options;
  const vendor = vendorFolder(repo);
  const all = existsSync(join(repo, root)) ? htaccessFiles(repo, root, vendor ? [vendor] : []) : [];
  const htaccess = withoutOverruled(all);
  const hasErrorPage = htaccess.some(({ lines }) => lines.some((line) => /^errordocument 404 /i.test(line)));
  const hasFrontController = existsSync(join(repo, root, 'index.php')) && !hasErrorPage;
  return { root, hasFrontController, htaccess, ...serversFor(options, htaccess) };
}

/** Refuses options that name a folder or a file which the built app does not have. */
export function refuseMissingPaths(
  repo: string,
  { root, serverInclude, fpmInclude, ini }: ServerOptions,
): void {
  for (const path of [root, serverInclude, fpmInclude, ini]) {
    if (path === undefined || path.includes('$') || (path !== '' && existsSync(join(repo, path)))) continue;
    throw new GearError(
      'invalid_config',
      `The ${path === root ? 'document root' : "web command's file"} ${quoted(path)} does not exist.`,
      'Give its path from the top of the app.',
    );
  }
}

/** The files below a closed folder do not matter, unless one of them opens its own folder again. */
function withoutOverruled(all: Htaccess[]): Htaccess[] {
  const below = (outer: Htaccess): Htaccess[] =>
    all.filter((inner) => inner !== outer && isInside(join('/', dirname(outer.file)), join('/', inner.file)));
  const opens = ({ lines }: Htaccess): boolean =>
    lines.some((line) => /^(allow |require (?!all denied))/i.test(line));
  const closed = all.filter((each) => each.kind === 'closed' && !below(each).some(opens));
  const overruled = closed.flatMap(below);
  return all
    .filter((each) => !overruled.includes(each))
    .map((each) => (each.kind === 'closed' && !closed.includes(each) ? { ...each, kind: 'guards' } : each));
}

function serversFor(
  { asked, serverInclude }: ServerOptions,
  htaccess: Htaccess[],
): Pick<Site, 'servers' | 'reason'> {
  if (serverInclude !== undefined) {
    const server = asked ?? 'nginx';
    return { servers: [server], reason: `${quoted(serverInclude)} is written for it` };
  }
  // An app that asks for nginx has never relied on its .htaccess files. The push names them.
  if (asked === 'nginx') return { servers: ['nginx', 'caddy', 'apache'] };
  const guard = htaccess.find(({ kind }) => kind === 'guards');
  if (guard) return { servers: ['apache'], reason: `${quoted(guard.file)} has rules that deny access` };
  const prefersApache = asked === 'apache' || htaccess.some(({ kind }) => kind === 'rules');
  return { servers: prefersApache ? ['apache', 'nginx', 'caddy'] : ['nginx', 'caddy', 'apache'] };
}
