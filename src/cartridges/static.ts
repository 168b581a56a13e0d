import { join } from 'node:path';
import { programPath } from '../base/assets.ts';
import { existsSync } from '../base/guarded-fs.ts';
import type { Cartridge } from './cartridge.ts';

// A build's output comes before `public`, which front-end tools use for the page's template.
const DOCUMENT_ROOTS = ['dist', 'build', '_site', 'out', 'public', 'public_html', 'web', 'www', '.'];

export const staticSite: Cartridge = {
  name: 'static',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  detect: (repo) => documentRoot(repo) !== undefined,
  webCommand(repo) {
    const root = documentRoot(repo);
    return root === undefined ? undefined : [process.execPath, serverPath(), root];
  },
};

export function documentRoot(repo: string): string | undefined {
  return DOCUMENT_ROOTS.find((root) => existsSync(join(repo, root, 'index.html')));
}

/** The document root, if this is the command of a static site, whichever cartridge has built it. */
export function servedRoot([, program, root]: string[]): string | undefined {
  return program === serverPath() ? root : undefined;
}

function serverPath(): string {
  return programPath('cartridges/static-server');
}
