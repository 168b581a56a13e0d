import { statSync } from 'node:fs';
import { join } from 'node:path';
import { ifExists } from '../base/files.ts';
import { isExecutable } from '../content/stamp.ts';

export function findOnPath(program: string, path = ''): string | undefined {
  return path
    .split(':')
    .filter((directory) => directory.startsWith('/'))
    .map((directory) => join(directory, program))
    .find((candidate) => {
      const stats = ifExists(() => statSync(candidate));
      return stats?.isFile() && isExecutable(stats);
    });
}
