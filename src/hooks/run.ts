import { randomUUID } from 'node:crypto';
import { basename, join } from 'node:path';
import { readIfExists } from '../base/files.ts';
import { rmSync } from '../base/guarded-fs.ts';
import { tenancyAt } from '../base/tenancy.ts';
import { isReserved } from '../gear/environment.ts';
import type { Environment } from '../gear/state.ts';
import { runStep, type Workplace } from '../supervise/command.ts';
import { findHook, findSourcedHooks, type HookName, type SourcedHookName } from './find.ts';
import { BASH, commandFor, shellWords } from './interpreter.ts';

const SET_BY_THE_SHELL = /^(_|PWD|OLDPWD|SHLVL|GEAR_TASK_ID)=/;

/** Runs an action hook, if the repository at `place.cwd` has it. */
export async function runHook(hook: HookName, place: Workplace): Promise<void> {
  const found = findHook(place.cwd, hook);
  if (!found || found.skipped) return;
  place.report({ type: 'step', text: `Running the ${hook} hook` });
  await runStep(`The ${hook} hook`, commandFor(place.cwd, found.path), place, 'hook_failed');
}

/** Sources a cartridge's hooks, and returns the place with what they exported. */
export async function sourceHooks(
  hook: SourcedHookName,
  cartridge: string | undefined,
  place: Workplace,
): Promise<Workplace> {
  let { env } = place;
  for (const { path } of findSourcedHooks(place.cwd, hook, cartridge)) {
    const exports = join(place.env.GEAR_TMP_DIR ?? '', `.exports-${randomUUID()}`);
    // In a trap, so that a hook may end with `exit 0`.
    const save = `(umask 077; /usr/bin/env -0 > ${shellWords([exports])})`;
    const script = `trap ${shellWords([save])} EXIT; set -e; . ${shellWords([path])}`;
    place.report({ type: 'step', text: `Sourcing the ${basename(path)} hook` });
    try {
      await runStep(
        `The ${basename(path)} hook`,
        [BASH, '-c', script, path],
        { ...place, env },
        'hook_failed',
      );
      env = parseExports(readIfExists(exports)) ?? env;
    } finally {
      rmSync(exports, { force: true });
    }
  }
  // The agent goes by some of these paths itself, so an isolated app has no say in them.
  const kept = Object.entries(tenancyAt(place.cwd) ? place.env : {}).filter(([name]) => isGearshifts(name));
  const exported = Object.entries(env).filter(([name]) => !tenancyAt(place.cwd) || !isGearshifts(name));
  return { ...place, env: Object.fromEntries([...exported, ...kept]) };
}

function isGearshifts(name: string): boolean {
  return name.startsWith('GEAR_') && isReserved(name);
}

function parseExports(bytes: Buffer | undefined): Environment | undefined {
  const variables = bytes
    ?.toString()
    .split('\0')
    .filter((line) => line.includes('=') && !SET_BY_THE_SHELL.test(line));
  if (!variables?.length) return undefined;
  return Object.fromEntries(
    variables.map((line) => [line.slice(0, line.indexOf('=')), line.slice(line.indexOf('=') + 1)]),
  );
}
