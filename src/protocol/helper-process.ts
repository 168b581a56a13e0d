import { type ChildProcess, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { closeSync, openSync, readFileSync } from 'node:fs';
import type { HomePaths } from '../base/home.ts';

export type HelperPaths = ReturnType<HomePaths['helper']>;

export interface Program {
  path: string;
  nodeFlags: string[];
}

export interface Launch {
  /** Differs between any two releases of the program, or of Node, that a daemon could start. */
  build: string;
  command: string[];
}

/** From the file as it is now, which an upgrade may have changed since the daemon started. */
export function launchOf({ path, nodeFlags }: Program, paths: HelperPaths): Launch {
  const build = createHash('sha256')
    .update(JSON.stringify([process.execPath, process.version, nodeFlags]))
    .update(readFileSync(path))
    .digest('hex')
    .slice(0, 16);
  return { build, command: [process.execPath, ...nodeFlags, path, paths.socket, build] };
}

/** The process exits at once if another holds the lock. */
export function spawnHelper(paths: HelperPaths, { command }: Launch, onExit: () => void): ChildProcess {
  const output = openSync(paths.log, 'a', 0o600);
  const child = spawn('flock', ['--nonblock', '--no-fork', paths.lock, ...command], {
    cwd: '/',
    env: { PATH: process.env.PATH },
    detached: true,
    stdio: ['ignore', output, output],
  });
  child.once('error', onExit).once('exit', onExit).unref();
  closeSync(output);
  return child;
}
