import { once } from 'node:events';
import { closeSync, linkSync, rmSync, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import * as z from 'zod/mini';
import { LOCK_FD, SUCCESSOR_TIMEOUT_MS } from './control.ts';

// A helper starts its own successor, which inherits the lock and the open files, so that no port or pipe is ever
// closed. The two then exchange three lines, and releases far apart must agree on them:
//
//   successor    STARTED
//   predecessor  the bequest, as JSON
//   successor    READY, after which it takes the control socket and closes the channel
//
// The daemon has no part in it, and may die at any moment.
const [STARTED, READY] = ['started', 'ready'];
const CHANNEL_FD = LOCK_FD + 1;

const bequestSchema = z.object({ files: z.record(z.string(), z.int()), state: z.unknown() });

/** Open descriptors, by names of the helper's choosing. */
export type Files = Record<string, number>;

/** What a helper passes on to its successor. */
export interface Estate {
  files(): Files;
  /** The rest, as JSON. It is asked for at the last moment, once the successor has started. */
  bequeath(): unknown;
  /** The successor has failed, whether or not `bequeath` was called. */
  carryOn(): void;
  /** The successor has taken over. Resolves once no work is left. */
  retire(): Promise<void>;
  /** Called in the successor. */
  inherit(state: unknown, files: Files): void | Promise<void>;
}

/** Resolves once `command` has taken over. If it fails to, it is ended, and all is as before. */
export async function handOver(
  estate: Estate,
  command: string[],
  path: string,
  aside: string,
): Promise<void> {
  // The name comes first, so that whoever reaches the successor can also find this process.
  rmSync(aside, { force: true });
  linkSync(path, aside);
  try {
    await runSuccessor(estate, command);
  } catch (error) {
    estate.carryOn();
    rmSync(aside, { force: true });
    throw error;
  }
  // The successor may have been killed just then. Its place and the lock must be free for the next.
  const inode = (name: string): unknown => statSync(name, { bigint: true, throwIfNoEntry: false })?.ino;
  if (inode(path) === inode(aside)) rmSync(path, { force: true });
  closeSync(LOCK_FD);
}

/** The successor's side. Any failure ends the process, which tells the predecessor. */
export async function inherit(estate: Estate, takeControl: () => void): Promise<void> {
  const channel = new Socket({ fd: CHANNEL_FD });
  const lines = createInterface({ input: channel }).on('error', () => {});
  channel.write(`${STARTED}\n`);
  const [line] = (await Promise.race([once(lines, 'line'), once(lines, 'close')])) as unknown[];
  if (typeof line !== 'string') throw new Error('The process that was to be replaced has stopped.');
  const { state, files } = bequestSchema.parse(JSON.parse(line));
  await estate.inherit(state, files);
  channel.write(`${READY}\n`);
  takeControl();
  channel.end();
}

async function runSuccessor(estate: Estate, [program = '', ...args]: string[]): Promise<void> {
  // Few helpers ever need it, and it takes memory.
  const { spawn } = await import('node:child_process');
  const open = Object.entries(estate.files());
  const files = Object.fromEntries(open.map(([name], index) => [name, CHANNEL_FD + 1 + index]));
  const successor = spawn(program, args, {
    detached: true,
    stdio: ['ignore', 'inherit', 'inherit', LOCK_FD, 'pipe', ...open.map(([, fd]) => fd)],
  });
  await once(successor, 'spawn');
  const channel = successor.stdio[CHANNEL_FD] as Socket;
  let ready = false;
  let fault = 'it stopped';
  const timer = setTimeout(() => {
    fault = 'it did not answer';
    successor.kill('SIGKILL');
  }, SUCCESSOR_TIMEOUT_MS);
  createInterface({ input: channel })
    .on('error', () => {})
    .on('line', (line) => {
      if (line === STARTED) channel.write(`${JSON.stringify({ files, state: estate.bequeath() })}\n`);
      ready ||= line === READY;
    });
  await new Promise((resolve) => channel.once('close', resolve));
  clearTimeout(timer);
  if (ready) return;
  successor.kill('SIGKILL');
  throw new Error(fault);
}
