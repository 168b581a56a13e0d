import { basename } from 'node:path';
import { isElf, readHead } from '../base/files.ts';
import { existsSync } from '../base/guarded-fs.ts';
import { isOpenShiftApp } from '../gear/app-config.ts';

export const BASH = existsSync('/bin/bash') ? '/bin/bash' : '/bin/sh';

/** The command line that runs one of the app's scripts. */
export function commandFor(repo: string, path: string): string[] {
  const head = readHead(path, 256);
  if (isElf(head)) return [path];
  const [, interpreter, argument] =
    /^#![ \t]*(\S+)[ \t]*(.*?)[ \t]*$/.exec(head.toString().split('\n', 1)[0] ?? '') ?? [];
  const rest = [...(argument ? [argument] : []), path];
  // On OpenShift's hosts, /bin/sh was bash.
  if (!interpreter || (interpreter === '/bin/sh' && isOpenShiftApp(repo))) return [BASH, ...rest];
  // `#!/usr/local/bin/node` from a laptop means the node that this host has.
  return [existsSync(interpreter) ? interpreter : basename(interpreter), ...rest];
}

export function shellWords(words: string[]): string {
  return words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ');
}
