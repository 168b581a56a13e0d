import { spawnSync } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { GearError } from './errors.ts';

/**
 * Takes the kernel's lock on a file, and returns the function that releases it, or undefined if another
 * process holds it. flock(1) locks a descriptor that it shares with this process, so the lock outlives that
 * command and dies with this process.
 */
export function tryLock(path: string): (() => void) | undefined {
  const fd = openSync(path, 'a', 0o600);
  const { status, error } = spawnSync('flock', ['--nonblock', '3'], {
    stdio: ['ignore', 'ignore', 'ignore', fd],
  });
  if (status === 0) return () => closeSync(fd);
  closeSync(fd);
  if (status === 1) return undefined;
  throw new GearError(
    'helper_failed',
    `Could not lock ${path}: ${error?.message ?? `flock exited with ${status}`}.`,
    'The agent needs Linux with util-linux installed, and a home on a local file system.',
  );
}
