import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { GearError } from '../base/errors.ts';
import type { HelperName, HomePaths } from '../base/home.ts';
import { tryLock } from '../base/lock.ts';
import { log, logFailure } from '../base/log.ts';
import { sinceBoot, sleep, waitUntil } from '../base/time.ts';
import { dial, type Link, LinkLost } from './control-link.ts';

const START_TIMEOUT_MS = 20_000;
const RETRY_PAUSE_MS = 250;

export type Send<Order> = (order: Order) => Promise<unknown>;

/**
 * The agent's hold on a helper process, which outlives it. It adopts the one that runs or starts one, and
 * starts another whenever that one dies. Orders are idempotent, so one that gets no answer is sent again.
 */
export class Helper<Order> {
  readonly #home: HomePaths;
  readonly #name: HelperName;
  readonly #program: URL;
  readonly #brief: (send: Send<Order>) => Promise<unknown>;
  #link: Promise<Link> | undefined;
  readonly #released = new AbortController();

  /** `brief` tells a new helper all it must know, before any other order reaches it. */
  constructor(
    home: HomePaths,
    name: HelperName,
    program: URL,
    brief: (send: Send<Order>) => Promise<unknown>,
  ) {
    this.#home = home;
    this.#name = name;
    this.#program = program;
    this.#brief = brief;
  }

  async start(): Promise<void> {
    await this.#connected();
  }

  /** `order` is called for each attempt, so what is sent again is never out of date. */
  async send(order: () => Order): Promise<unknown> {
    for (;;) {
      this.#released.signal.throwIfAborted();
      const link = await this.#connected();
      try {
        return await link.send(order());
      } catch (error) {
        if (!(error instanceof LinkLost)) throw error;
      }
    }
  }

  /** Lets go of the helper and leaves it running. */
  async release(): Promise<void> {
    this.#released.abort();
    (await this.#link?.catch(() => undefined))?.socket.destroy();
  }

  #connected(): Promise<Link> {
    this.#link ??= this.#open().catch((error: unknown) => {
      this.#link = undefined;
      throw error;
    });
    return this.#link;
  }

  async #open(): Promise<Link> {
    const paths = this.#home.helper(this.#name);
    const deadline = sinceBoot() + START_TIMEOUT_MS;
    let starting = false;
    for (; sinceBoot() < deadline && !this.#released.signal.aborted; await sleep(5)) {
      const link = await dial(paths.socket);
      if (link) {
        try {
          await this.#brief((order) => link.send(order));
          link.onLost(() => void this.#recover());
          return link;
        } catch (error) {
          link.socket.destroy();
          if (!(error instanceof LinkLost)) throw error;
        }
      } else if (!starting) {
        starting = true;
        spawnHelper(paths, this.#program, () => {
          setTimeout(() => (starting = false), RETRY_PAUSE_MS).unref();
        });
      }
    }
    throw new GearError('helper_failed', `The ${this.#name} did not start.`, `Look at ${paths.log}.`);
  }

  async #recover(): Promise<void> {
    this.#link = undefined;
    if (!this.#released.signal.aborted) log(`The ${this.#name} stopped; starting another.`);
    while (!this.#released.signal.aborted) {
      try {
        return await this.start();
      } catch (error) {
        logFailure(`Starting the ${this.#name}`)(error);
        await sleep(1000);
      }
    }
  }
}

/** Ends a helper, if one runs, and waits for it. The caller holds the home's lock, so no agent replaces it. */
export async function stopHelper(home: HomePaths, name: HelperName): Promise<void> {
  const paths = home.helper(name);
  let asked = false;
  const gone = await waitUntil(async () => {
    const release = tryLock(paths.lock);
    release?.();
    const link = release || asked ? undefined : await dial(paths.socket);
    if (link) {
      asked = true;
      // Its lock shows when it is gone, whether or not it answers.
      link.send({ type: 'exit' }).catch(() => {});
      link.socket.unref();
    }
    return release !== undefined;
  }, START_TIMEOUT_MS);
  if (!gone)
    throw new GearError('helper_failed', `The ${name} did not stop.`, `End it with: fuser -k ${paths.lock}`);
}

function spawnHelper(paths: ReturnType<HomePaths['helper']>, program: URL, onExit: () => void): void {
  const output = openSync(paths.log, 'a', 0o600);
  const command = [
    '--nonblock',
    '--no-fork',
    paths.lock,
    process.execPath,
    fileURLToPath(program),
    paths.socket,
  ];
  const env = { PATH: process.env.PATH };
  spawn('flock', command, { cwd: '/', env, detached: true, stdio: ['ignore', output, output] })
    .once('error', onExit)
    .once('exit', onExit)
    .unref();
  closeSync(output);
}
