import { existsSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { runStep, type Workplace } from '../supervise/command.ts';
import { findHook, type HookName } from './find.ts';

/** Runs an action hook, if the repository at `place.cwd` has it. */
export async function runHook(hook: HookName, place: Workplace): Promise<void> {
  const found = findHook(place.cwd, hook);
  if (!found) return;
  if (found.skipped)
    return place.report({ type: 'notice', text: `${found.name} is skipped: ${found.skipped}` });
  place.report({ type: 'step', text: `Running the ${hook} hook` });
  await runStep(`The ${hook} hook`, commandFor(found.path), place, 'hook_failed');
}

function commandFor(path: string): string[] {
  const head = readFileSync(path).toString('latin1', 0, 256);
  if (head.startsWith('\x7fELF')) return [path];
  const [, interpreter, argument] =
    /^#![ \t]*(\S+)[ \t]*(.*?)[ \t]*$/m.exec(head.split('\n', 1)[0] ?? '') ?? [];
  // Scripts without a shebang were written for hosts whose /bin/sh is bash.
  if (!interpreter) return [existsSync('/bin/bash') ? '/bin/bash' : '/bin/sh', path];
  // `#!/usr/local/bin/node` from a laptop means the node that this host has.
  return [
    existsSync(interpreter) ? interpreter : basename(interpreter),
    ...(argument ? [argument] : []),
    path,
  ];
}
