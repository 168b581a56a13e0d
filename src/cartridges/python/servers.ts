import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import type { PlanPart } from '../plan/plan.ts';

// Each server runs one process unless WEB_CONCURRENCY asks for more. An app that was written for a development server
// may keep its state in memory, and would lose sight of it among several.

export interface Target {
  /** As the server takes it, such as `shop.wsgi` or `main:app`, quoted for the shell. */
  app: string;
  /** The folder to run in. */
  cwd: string;
  /** The folder to import from, where that is another. */
  imports?: string;
}

export function gunicorn(repo: string, { app, cwd, imports }: Target, threads = 16): PlanPart {
  const isConfigured = existsSync(join(repo, cwd, 'gunicorn.conf.py'));
  const options = [
    '--bind $HOST:$PORT',
    // With threads, the timeout limits only how long the app may take to load.
    ...(isConfigured ? [] : [`--threads ${threads} --timeout 300`]),
    ...(imports ? [`--pythonpath ${imports}`] : []),
  ];
  return { web: { command: inFolder(cwd, `gunicorn ${options.join(' ')} ${app}`) }, packages: ['gunicorn'] };
}

/** uvicorn believes the forwarding headers of 127.0.0.1, which is where the router connects from. */
export function uvicorn({ app, cwd, imports }: Target, isFactory = false): PlanPart {
  const options = [
    '--host $HOST --port $PORT --proxy-headers',
    ...(imports ? [`--app-dir ${imports}`] : []),
    ...(isFactory ? ['--factory'] : []),
  ];
  return { web: { command: inFolder(cwd, `uvicorn ${options.join(' ')} ${app}`) }, packages: ['uvicorn'] };
}

/** `folder` has only characters that mean nothing to a shell. */
export function inFolder(folder: string, command: string): string {
  return folder === '.' ? command : `cd ${folder} && ${command}`;
}
