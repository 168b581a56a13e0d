import { accessSync, constants, statSync } from 'node:fs';
import { join } from 'node:path';

export function findOnPath(program: string, path = ''): string | undefined {
  return path
    .split(':')
    .filter((directory) => directory.startsWith('/'))
    .map((directory) => join(directory, program))
    .find(isRunnable);
}

/** As for a shell, a directory that this user cannot enter has no programs. */
function isRunnable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
