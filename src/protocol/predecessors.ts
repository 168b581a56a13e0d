import { existsSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import { logFailure } from '../base/log.ts';
import { waitUntil } from '../base/time.ts';
import { SUCCESSOR_TIMEOUT_MS } from './control.ts';
import { dial, type Link, LinkLost } from './control-link.ts';
import { type HelperPaths, type Launch, spawnHelper } from './helper-process.ts';

// A helper that has been replaced may have work left. Until that is done it has a socket beside its successor's, such
// as router.sock.1234, where any later daemon finds it.

export class Predecessor {
  readonly socket: string;
  /** Set for one of the first release. That does not know it has been replaced, and still holds this lock. */
  readonly lock: string | undefined;
  readonly #link: Link;
  #released = false;
  #ended = false;

  constructor(socket: string, link: Link, build: string | undefined) {
    this.socket = socket;
    this.lock = build === undefined ? lockOf(socket) : undefined;
    this.#link = link;
    void link.closed
      .then(() => {
        this.#ended = !this.#released;
        if (this.#ended) clearAway(socket);
      })
      .catch(logFailure('Removing a socket'));
  }

  get connected(): boolean {
    return !this.#released && !this.#ended;
  }

  /** One that has ended has nothing left to do, and answers undefined. */
  async send(order: unknown): Promise<unknown> {
    try {
      return await this.#link.send(order);
    } catch (error) {
      if (error instanceof LinkLost && !this.#released) return undefined;
      throw error;
    }
  }

  /** Resolves once the process is gone. */
  async dismiss(): Promise<void> {
    await this.send({ type: 'exit' });
    await this.#link.closed;
  }

  /** Leaves it running. */
  release(): void {
    this.#released = true;
    this.#link.socket.destroy();
  }
}

/** The name that the present helper's socket will have. */
export function asideOf({ socket }: HelperPaths): string {
  return `${socket}.${statSync(socket, { bigint: true }).ino}`;
}

export function asideSockets({ socket }: HelperPaths): string[] {
  return readdirSync(dirname(socket))
    .map((name) => join(dirname(socket), name))
    .filter((path) => /\.\d+$/.test(path) && basename(path, extname(path)) === basename(socket));
}

/** Connects to each that is left, unless it is among those `known`. */
export async function findPredecessors(paths: HelperPaths, known: Predecessor[]): Promise<Predecessor[]> {
  const found = await Promise.all(
    asideSockets(paths).map(
      async (socket) => known.find((each) => each.socket === socket && each.connected) ?? reach(socket),
    ),
  );
  return found.filter((predecessor) => predecessor !== undefined);
}

export function clearAway(aside: string): void {
  for (const file of [lockOf(aside), aside]) rmSync(file, { force: true });
}

/** Undefined for a helper of the first release. */
export async function buildOf(link: Link): Promise<string | undefined> {
  try {
    return String(await link.send({ type: 'identify' }));
  } catch (error) {
    if (error instanceof LinkLost) throw error;
    return undefined;
  }
}

/**
 * Starts a helper beside one that knows no handover, by moving that one's lock and socket out of the way. If the new
 * one does not start, they are put back. A daemon that dies between any two steps leaves what the next can go on from.
 */
export async function supplant(paths: HelperPaths, launch: Launch): Promise<void> {
  const aside = asideOf(paths);
  if (!existsSync(lockOf(aside))) renameSync(paths.lock, lockOf(aside));
  renameSync(paths.socket, aside);
  let exited = false;
  const successor = spawnHelper(paths, launch, () => (exited = true));
  const answers = async (): Promise<boolean> => (await dial(paths.socket))?.socket.destroy() !== undefined;
  if ((await waitUntil(async () => exited || answers(), SUCCESSOR_TIMEOUT_MS)) && !exited) return;
  const fault = exited ? 'it stopped' : 'it did not answer';
  successor.kill('SIGKILL');
  await waitUntil(() => exited, SUCCESSOR_TIMEOUT_MS);
  renameSync(aside, paths.socket);
  renameSync(lockOf(aside), paths.lock);
  throw new Error(fault);
}

async function reach(path: string): Promise<Predecessor | undefined> {
  for (let link = await dial(path); link; link = await dial(path)) {
    try {
      // One that is still handing over closes the connection. Once it has answered, only its end does.
      return new Predecessor(path, link, await buildOf(link));
    } catch {
      link.socket.destroy();
    }
  }
  clearAway(path);
  return undefined;
}

function lockOf(aside: string): string {
  return `${aside}.lock`;
}
