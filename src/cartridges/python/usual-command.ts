import { join } from 'node:path';
import { assetPath } from '../../base/assets.ts';
import { existsSync } from '../../base/guarded-fs.ts';
import type { Environment } from '../../gear/state.ts';

export const WSGI_FILES = ['wsgi/application', 'wsgi.py'];

/** What starts an app whose plan names no server: its app.py, or else the standard library's WSGI server. */
export function usualCommand(repo: string, env: Environment): string[] | undefined {
  if (existsSync(join(repo, 'app.py'))) return ['python3', 'app.py'];
  const entry = wsgiFile(repo, env);
  return entry === undefined ? undefined : ['python3', assetPath('serve_wsgi.py'), entry];
}

export function wsgiFile(repo: string, env: Environment): string | undefined {
  return [env.OPENSHIFT_PYTHON_WSGI_APPLICATION ?? [], WSGI_FILES]
    .flat()
    .find((file) => existsSync(join(repo, file)));
}
