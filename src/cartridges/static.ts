import { join } from 'node:path';
import { programPath } from '../base/assets.ts';
import { readAppConfig } from '../gear/app-config.ts';
import type { Cartridge } from './cartridge.ts';
import { documentRoot } from './static/root.ts';

export const staticSite: Cartridge = {
  name: 'static',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  detect: (repo) => documentRoot(repo) !== undefined,
  plan: ({ repo }) => ({ source: join(documentRoot(repo) ?? '.', 'index.html') }),
  webCommand(repo) {
    const root = documentRoot(repo);
    if (root === undefined) return undefined;
    return serveDirectory(root, { guard: readAppConfig(repo).cartridge !== 'static' });
  },
};

/** The flag with which the file server withholds a server's source. */
export const GUARD_FLAG = '--guard';

/** The flag with which index.html answers for deep links, unless the site's own settings say otherwise. */
export const SPA_FLAG = '--spa';

/** The command that serves a directory. With `spa`, index.html answers for the pages that have no file. */
export function serveDirectory(root: string, { spa = false, guard = true } = {}): string[] {
  return [process.execPath, serverPath(), root, ...(spa ? [SPA_FLAG] : []), ...(guard ? [GUARD_FLAG] : [])];
}

/** The document root, if this is the command of a static site, whichever cartridge has built it. */
export function servedRoot([, program, root]: string[]): string | undefined {
  return program === serverPath() ? root : undefined;
}

function serverPath(): string {
  return programPath('cartridges/static-server');
}
