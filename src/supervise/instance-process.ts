import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fchownSync, openSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { execa } from 'execa';
import { tenancyAt } from '../base/tenancy.ts';
import { sleep, waitUntil } from '../base/time.ts';
import type { Instance } from '../gear/state.ts';
import { confined } from './as-user.ts';
import type { Command } from './command.ts';
import {
  familyOf,
  identify,
  isRunning,
  killAll,
  listenersOn,
  type ProcessIdentity,
  processEnvironments,
  signalProcess,
} from './process-table.ts';

export interface Spawned {
  identity: ProcessIdentity;
  /** Says how it ended, such as "exited with status 1". */
  exited: Promise<string>;
  proceed(): void;
  abandon(): void;
}

const GATE = 'read -r _ <&3 || exit 1; exec "$@" 3<&-';
const ADOPTED_POLL_MS = 100;
// A daemon may be out of sight between leaving its session and listening.
const DAEMON_MISSES = 10;

/**
 * Starts a session that runs nothing until `proceed`, and ends if the agent dies first. The agent records it in
 * between, so no crash leaves a process that nobody knows of.
 *
 * Its output goes to a named pipe that it holds open for reading as well, so it never gets SIGPIPE, whatever
 * becomes of the reader.
 */
export async function spawnGated(command: Command, id: string, pipe: string): Promise<Spawned> {
  await execa('mkfifo', ['-m', '600', pipe]);
  const output = openSync(pipe, 'r+');
  try {
    // Writing to /dev/stderr opens the pipe anew, which only its owner may.
    const user = tenancyAt(pipe)?.user;
    if (user) fchownSync(output, user.uid, user.uid);
    const { argv, cwd, env } = confined(
      { ...command, argv: ['/bin/sh', '-c', GATE, 'gear', ...command.argv] },
      id,
    );
    const child = spawn('/bin/sh', argv.slice(1), {
      cwd,
      env,
      detached: true,
      stdio: ['ignore', output, output, 'pipe'],
    });
    const identity = child.pid === undefined ? undefined : identify(child.pid);
    const exited = new Promise<string>((resolve) => {
      child.once('exit', (status, signal) =>
        resolve(signal ? `was killed by ${signal}` : `exited with status ${status}`),
      );
    });
    await once(child, 'spawn');
    if (!identity) throw new Error('A new process is missing from /proc.');
    child.unref();
    const gate = (child.stdio[3] as Writable).on('error', () => {});
    return { identity, exited, proceed: () => void gate.end('\n'), abandon: () => void gate.destroy() };
  } finally {
    closeSync(output);
  }
}

/** For a process that an earlier agent started, whose exit status only its parent could know. */
export async function adoptedExit(identity: ProcessIdentity): Promise<string> {
  while (isRunning(identity)) await sleep(ADOPTED_POLL_MS);
  return 'exited';
}

/** For a daemon: resolves once none of its processes is left. */
export async function daemonExit(instance: Instance): Promise<string> {
  for (let misses = 0; misses < DAEMON_MISSES; await sleep(ADOPTED_POLL_MS)) {
    // Looking at the few that are known is far cheaper than searching again.
    const known = pidsOf(instance).flatMap((pid) => identify(pid) ?? []);
    misses = known.length > 0 ? 0 : misses + 1;
    while (known.some(isRunning)) await sleep(ADOPTED_POLL_MS);
  }
  return 'left no process running';
}

export function pidsOf({ id, process, daemon, address }: Instance): number[] {
  const family = familyOf(process, `GEAR_INSTANCE_ID=${id}`);
  // nginx and Redis both leave the session and write over their environment. Their address still gives them away.
  return daemon ? [...new Set([...family, ...listenersOn(address, process)])] : family;
}

export function isAlive(instance: Instance): boolean {
  return instance.daemon ? pidsOf(instance).length > 0 : isRunning(instance.process);
}

/** Sends SIGTERM to all of an instance's processes, and SIGKILL to those left after `graceMs`. */
export async function stopProcesses(instance: Instance, graceMs: number): Promise<void> {
  for (const pid of pidsOf(instance)) signalProcess(pid, 'SIGTERM');
  if (!(await waitUntil(() => pidsOf(instance).length === 0, graceMs))) await killAll(() => pidsOf(instance));
}

/**
 * Kills what a dead agent left of the given gears' processes and no record accounts for: instances started while
 * the disk was full, and processes that had left a hook's group.
 */
export function killUnrecorded(gears: { data: string; instances: Instance[] }[]): void {
  const byGear = new Map(gears.map(({ data, instances }) => [`GEAR_DATA_DIR=${data}/`, instances]));
  for (const { pid, variables } of processEnvironments()) {
    const marker = variables.find((variable) => /^GEAR_(INSTANCE|TASK)_ID=/.test(variable));
    const recorded = byGear.get(variables.find((variable) => variable.startsWith('GEAR_DATA_DIR=')) ?? '');
    if (marker && recorded?.every(({ id }) => marker !== `GEAR_INSTANCE_ID=${id}`))
      signalProcess(pid, 'SIGKILL');
  }
}
