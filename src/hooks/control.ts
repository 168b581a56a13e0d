import { basename } from 'node:path';
import type { Workplace } from '../supervise/command.ts';
import { findHook, findSourcedHooks } from './find.ts';
import { BASH, commandFor, shellWords } from './interpreter.ts';
import { runHook, sourceHooks } from './run.ts';

/** Why an app's main process is being started, which decides the hooks around it. */
export type Launch = 'start' | 'restart' | 'hot';

/**
 * Wraps the command of an app's main process in the hooks that come before it. They run in the instance's own
 * shell, so what they export reaches the app, and what they leave in the background stops with it.
 */
export function withHooksBefore(
  launch: Launch,
  argv: string[],
  repo: string,
  cartridge: string | undefined,
): string[] {
  const own = launch === 'hot' ? undefined : findHook(repo, `pre_${launch}`);
  // An app that needs its exports to start needs them on every start.
  const forRestart = launch === 'restart' ? findSourcedHooks(repo, 'pre_restart', cartridge) : [];
  const sourced = forRestart.length > 0 ? forRestart : findSourcedHooks(repo, 'pre_start', cartridge);
  const lines = [
    ...(own && !own.skipped ? [[own.path, shellWords(commandFor(repo, own.path))]] : []),
    ...sourced.map(({ path }) => [path, `. ${shellWords([path])}`]),
  ].map(([path = '', line]) => `gear_hook=${shellWords([basename(path)])}\n${line}\n`);
  if (lines.length === 0) return argv;
  const blame = `trap 'echo "The $gear_hook hook exited with status $?." >&2' EXIT`;
  return [
    BASH,
    '-c',
    `${blame}\nset -e\n${lines.join('')}cd ${shellWords([repo])}\ntrap - EXIT\nexec ${shellWords(argv)}`,
  ];
}

export async function runHooksAfter(
  action: Launch | 'stop',
  cartridge: string | undefined,
  place: Workplace,
): Promise<void> {
  if (action === 'hot') return;
  await sourceHooks(`post_${action}`, cartridge, place);
  await runHook(`post_${action}`, place);
}

export async function runHooksBeforeStop(cartridge: string | undefined, place: Workplace): Promise<void> {
  await runHook('pre_stop', place);
  await sourceHooks('pre_stop', cartridge, place);
}
