import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { constants } from 'node:os';
import type { Duplex, Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { StringDecoder } from 'node:string_decoder';
import { shortened } from '../base/cut.ts';
import { type ErrorCode, GearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import { waitUntil } from '../base/time.ts';
import type { Environment } from '../gear/state.ts';
import { confined } from './as-user.ts';
import { memoryKill, removeCgroups } from './cgroups.ts';
import { keepYielding, watchForMemoryKill, yielding } from './priority.ts';
import { commandLineOf, familyOf, identify, killAll, signalProcess } from './process-table.ts';

export interface Command {
  argv: string[];
  cwd: string;
  env: Environment;
  /** For one of the agent's own tools. Any other command in an isolated gear runs as the app's user. */
  asAgent?: true;
  /** Set for a part of a build, which gets CPU, disk and memory after the apps that are serving. */
  yields?: true;
  /** Removes what it may have left that is no process. `runCommand` calls it however the command ends. */
  cleanUp?: () => Promise<void>;
}

/** What a hook or a build tool needs to run as one step of a deploy. */
export interface Workplace {
  cwd: string;
  env: Environment;
  timeoutSeconds: number;
  report: Report;
  signal?: AbortSignal;
  cleanUp?: Command['cleanUp'];
  yields?: Command['yields'];
}

const LAST_CHARACTERS = 4000;

/** Runs a step with its output streamed to the user, and fails with `code` unless it exits with 0. */
export async function runStep(
  name: string,
  argv: string[],
  place: Workplace,
  code: ErrorCode,
): Promise<void> {
  const { cwd, env, report, signal, timeoutSeconds, cleanUp, yields } = place;
  const failIfKilled = watchForMemoryKill(name, code);
  let lastOutput = '';
  const status = await runCommand(
    { argv, cwd, env, cleanUp, yields },
    {
      signal,
      timeoutMs: timeoutSeconds * 1000,
      onOutput: outputTo((event) => {
        if (event.type === 'output') lastOutput = (lastOutput + event.text).slice(-LAST_CHARACTERS);
        report(event);
      }),
      onLeftovers: (count) =>
        report({
          type: 'notice',
          text: `${name} left ${count} process(es) running, which were ended. Make what must keep running a worker in the Procfile.`,
        }),
    },
  );
  if (status === 0) return;
  if (status === 'timeout') {
    throw new GearError(
      code,
      `${name} timed out after ${timeoutSeconds} s and was stopped.`,
      'If it needs longer, raise the limit: gear config hook_timeout SECONDS',
    );
  }
  failIfKilled(status, lastOutput);
  throw new GearError(
    code,
    `${name} exited with status ${status}.`,
    'Its output is above. Fix it and deploy again.',
  );
}

export function outputTo(report: Report): (bytes: Buffer) => void {
  const decoder = new StringDecoder();
  return (bytes) => report({ type: 'output', text: decoder.write(bytes) });
}

export interface CommandOptions {
  /** Standard output and standard error as one stream, unless `streams` is given. */
  onOutput?: (bytes: Buffer) => void;
  streams?: { stdin: Readable; stdout: Writable; stderr: Writable };
  /** Told how many processes a command that succeeded has left behind, before they are ended. */
  onLeftovers?: (count: number) => void;
  timeoutMs?: number;
  signal?: AbortSignal;
}

// Descriptor 3 is a lifeline: when the agent dies it closes, and the first line ends the whole group. The exit
// status comes back on it too. `cat` gives the command real pipes, since Node's own are sockets, on which
// `echo > /dev/stderr` fails.
const LIFELINE = '{ read -r _ <&3; kill -s KILL 0; } >/dev/null 2>&1 &';
const MERGED = `${LIFELINE} { "$@" 3>&-; echo $? >&3; } 2>&1 | cat`;
const APART = `${LIFELINE} { cat 2>/dev/null | { "$@" 3>&- 4>&-; echo $? >&3; } 2>&1 >&4 | cat >&2; } 4>&1 | cat`;

const SILENCE_MS = 250;
const MOST_SILENCES = 20;
const WORKERS_END_MS = 500;

/**
 * Runs a command to its end in a session of its own. Nothing that it starts outlives it, or the agent.
 * Returns its exit status.
 */
export async function runCommand(command: Command, options: CommandOptions): Promise<number | 'timeout'> {
  const task = randomUUID();
  try {
    options.signal?.throwIfAborted();
    const status = await runTask(task, command, options);
    const killed = memoryKill(command.cwd, task);
    const notice = Buffer.from(`A process ${killed}, and was killed.\n`);
    if (killed && options.streams) options.streams.stderr.write(notice);
    else if (killed) options.onOutput?.(notice);
    return status;
  } finally {
    await removeCgroups(command.cwd, task);
    await command.cleanUp?.();
  }
}

async function runTask(task: string, command: Command, options: CommandOptions): Promise<number | 'timeout'> {
  const { streams, signal, timeoutMs, onOutput } = options;
  const wrapped = ['/bin/sh', '-c', streams ? APART : MERGED, 'gear', ...command.argv];
  const { argv, cwd, env } = confined(
    { ...command, argv: wrapped, env: { ...command.env, GEAR_TASK_ID: task } },
    task,
  );
  const child = spawn('/bin/sh', (command.yields ? yielding(argv) : argv).slice(1), {
    cwd,
    env,
    detached: true,
    stdio: [streams ? 'pipe' : 'ignore', 'pipe', streams ? 'pipe' : 'ignore', 'pipe'],
  });
  const leader = child.pid === undefined ? undefined : identify(child.pid);
  const family = (): number[] => (leader ? familyOf(leader, `GEAR_TASK_ID=${task}`) : []);
  await once(child, 'spawn');
  const lifeline = child.stdio[3] as Duplex;
  const outputs = [child.stdout, child.stderr].filter((stream) => stream !== null);
  if (streams && child.stdin) {
    // A command need not read its input.
    streams.stdin.pipe(child.stdin.on('error', () => {}));
    child.stdout?.pipe(streams.stdout, { end: false });
    child.stderr?.pipe(streams.stderr, { end: false });
  } else {
    child.stdout?.on('data', onOutput ?? (() => {}));
  }

  const stopYielding = command.yields && leader && keepYielding(leader.pid);
  let timer: NodeJS.Timeout | undefined;
  let onAbort = (): void => {};
  try {
    const status = await new Promise<number | 'timeout'>((resolve, reject) => {
      const killed = (): void => resolve(128 + constants.signals.SIGKILL);
      lifeline
        .once('data', (text) => resolve(Number(text)))
        .on('error', killed)
        .once('close', killed);
      // A command that signals its own group takes the shell along, before that can give the status.
      child.once('exit', (_, name) => name && resolve(128 + constants.signals[name]));
      if (timeoutMs !== undefined) timer = setTimeout(() => resolve('timeout'), timeoutMs);
      onAbort = () => reject(signal?.reason);
      signal?.addEventListener('abort', onAbort);
      if (signal?.aborted) onAbort();
    });
    child.stdin?.destroy();
    if (status !== 'timeout') await restOf(outputs, signal);
    if (status === 0 && options.onLeftovers) {
      let leftovers = 0;
      const noneLeft = (): boolean =>
        (leftovers = family().filter((pid) => !isScaffolding(pid)).length) === 0;
      // A bundler may exit while its workers are still ending, and a build that yields may wait long for the CPU.
      if (!(await waitUntil(noneLeft, command.yields ? WORKERS_END_MS : 0))) options.onLeftovers(leftovers);
    }
    return status;
  } finally {
    clearTimeout(timer);
    stopYielding?.();
    signal?.removeEventListener('abort', onAbort);
    // An open lifeline shows that the group is still ours. Ending that first saves a second search of all processes.
    if (leader && lifeline.readable) signalProcess(-leader.pid, 'SIGKILL');
    await killAll(family);
    for (const stream of child.stdio) stream?.destroy();
  }
}

/** Something that the command left in the background may keep the pipes open, so silence ends the wait too. */
async function restOf(outputs: Readable[], signal?: AbortSignal): Promise<void> {
  const ended = Promise.allSettled(outputs.map((stream) => finished(stream, { writable: false }))).then(
    () => 'ended',
  );
  let heard = false;
  for (const stream of outputs) stream.on('data', () => (heard = true));
  for (let waits = 0; waits < MOST_SILENCES && !signal?.aborted; ) {
    heard = false;
    // The immediate lets output be read that arrived while the event loop was busy.
    const pause = new Promise((resolve) => setTimeout(() => setImmediate(resolve), SILENCE_MS).unref());
    if ((await Promise.race([ended, pause])) === 'ended') return;
    if (outputs.some((stream) => stream.isPaused())) continue;
    if (!heard) return;
    waits++;
  }
}

function isScaffolding(pid: number): boolean {
  const [program, , script] = commandLineOf(pid);
  return !program || program === 'cat' || script === MERGED;
}

/** Runs a command whose output matters only if it fails, and keeps the beginning of that. */
export async function runQuietly(
  command: Command,
  options: Pick<CommandOptions, 'signal' | 'timeoutMs'>,
): Promise<{ status: number | 'timeout'; output: string }> {
  let output = '';
  const decoder = new StringDecoder();
  const status = await runCommand(command, {
    ...options,
    onOutput: (bytes) => (output = shortened(output + decoder.write(bytes), 2000)),
  });
  return { status, output };
}

export function shell(script: string): string[] {
  return ['/bin/sh', '-c', script];
}
