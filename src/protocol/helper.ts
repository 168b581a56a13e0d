import { GearError, messageOf } from '../base/errors.ts';
import type { HelperName, HomePaths } from '../base/home.ts';
import { tryLock } from '../base/lock.ts';
import { log, logFailure } from '../base/log.ts';
import { sinceBoot, sleep, waitUntil } from '../base/time.ts';
import { type CommonOrder, INHERIT } from './control.ts';
import { dial, type Link, LinkLost } from './control-link.ts';
import { type HelperPaths, launchOf, type Program, spawnHelper } from './helper-process.ts';
import {
  asideOf,
  asideSockets,
  buildOf,
  clearAway,
  findPredecessors,
  type Predecessor,
  supplant,
} from './predecessors.ts';

const START_TIMEOUT_MS = 20_000;
const RETRY_PAUSE_MS = 250;

export type Send<Order> = (order: Order) => Promise<unknown>;

/** Tells a helper, and those that it has replaced, all they must know, before any other order reaches them. */
type Brief<Order> = (send: Send<Order>, predecessors: Predecessor[]) => Promise<unknown>;

/**
 * The agent's hold on a helper process, which outlives it. It adopts the one that runs, replaces it if it is of
 * another build, and starts one whenever there is none. Orders are idempotent, so one that gets no answer is sent again.
 */
export class Helper<Order> {
  readonly #name: HelperName;
  readonly #paths: HelperPaths;
  readonly #program: Program;
  readonly #brief: Brief<Order>;
  #link: Promise<Link> | undefined;
  #predecessors: Predecessor[] = [];
  /** A daemon tries that once, so a release whose helper cannot start does not hold up every order. */
  #mayReplace = true;
  readonly #released = new AbortController();

  constructor(home: HomePaths, name: HelperName, program: Program, brief: Brief<Order>) {
    this.#name = name;
    this.#paths = home.helper(name);
    this.#program = program;
    this.#brief = brief;
  }

  async start(): Promise<void> {
    await this.#connected();
  }

  /** `order` is called for each attempt, so what is sent again is never out of date. */
  send(order: () => Order): Promise<unknown> {
    return this.#persist((link) => link.send(order()));
  }

  /** The same, to the helper and to each that it has replaced. One of those that has ended answers undefined. */
  sendToAll(order: () => Order, forPredecessor = (same: Order): Order => same): Promise<unknown[]> {
    return this.#persist((link) => {
      const latest = order();
      const others = this.#predecessors.filter(({ connected }) => connected);
      return Promise.all([link.send(latest), ...others.map((each) => each.send(forPredecessor(latest)))]);
    });
  }

  /** Lets go of the helper and leaves it running. */
  async release(): Promise<void> {
    this.#released.abort();
    (await this.#link?.catch(() => undefined))?.socket.destroy();
    for (const predecessor of this.#predecessors) predecessor.release();
  }

  async #persist<T>(attempt: (link: Link) => Promise<T>): Promise<T> {
    for (;;) {
      this.#released.signal.throwIfAborted();
      const link = await this.#connected();
      try {
        return await attempt(link);
      } catch (error) {
        if (!(error instanceof LinkLost)) throw error;
      }
    }
  }

  #connected(): Promise<Link> {
    this.#link ??= this.#open().catch((error: unknown) => {
      this.#link = undefined;
      for (const predecessor of this.#predecessors.splice(0)) predecessor.release();
      throw error;
    });
    return this.#link;
  }

  async #open(): Promise<Link> {
    let deadline = sinceBoot() + START_TIMEOUT_MS;
    let starting = false;
    for (; sinceBoot() < deadline && !this.#released.signal.aborted; await sleep(5)) {
      const link = await dial(this.#paths.socket);
      if (link) {
        try {
          if (await this.#adopt(link)) return link;
          deadline = sinceBoot() + START_TIMEOUT_MS;
        } catch (error) {
          if (!(error instanceof LinkLost)) {
            link.socket.destroy();
            throw error;
          }
        }
        link.socket.destroy();
      } else if (!starting) {
        starting = true;
        spawnHelper(this.#paths, launchOf(this.#program, this.#paths), () => {
          setTimeout(() => (starting = false), RETRY_PAUSE_MS).unref();
        });
      }
    }
    throw new GearError('helper_failed', `The ${this.#name} did not start.`, `Look at ${this.#paths.log}.`);
  }

  /** False if the helper has been replaced instead. */
  async #adopt(link: Link): Promise<boolean> {
    // The answer waits for any handover that an earlier daemon has left under way.
    const build = await buildOf(link);
    if (this.#mayReplace) {
      const replaced = await this.#replace(link, build);
      this.#mayReplace = false;
      if (replaced) return false;
    }
    this.#predecessors = await findPredecessors(this.#paths, this.#predecessors);
    await this.#brief((order) => link.send(order), this.#predecessors);
    link.onLost(() => void this.#recover());
    return true;
  }

  async #replace(link: Link, build: string | undefined): Promise<boolean> {
    try {
      const launch = launchOf(this.#program, this.#paths);
      if (build === launch.build) return false;
      if (build === undefined) {
        // It cannot tell its successor which port it took, but it tells whoever briefs it.
        await this.#brief((order) => link.send(order), []);
        await supplant(this.#paths, launch);
      } else {
        const command = [...launch.command, INHERIT];
        await link.send({ type: 'replace', command, aside: asideOf(this.#paths) } satisfies CommonOrder);
      }
      log(`Replaced the ${this.#name} of another release.`);
      return true;
    } catch (error) {
      if (error instanceof LinkLost) throw error;
      const cause = `the new one did not start (${messageOf(error)})`;
      log(`The ${this.#name} of another release goes on, because ${cause}. Look at ${this.#paths.log}.`);
      return false;
    }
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

/**
 * Ends a helper and those that it has replaced, and waits for them. The caller holds the home's lock, so no agent
 * starts another. One that is handing over leaves a successor, which the next round finds.
 */
export async function stopHelper(home: HomePaths, name: HelperName): Promise<void> {
  const paths = home.helper(name);
  const links = new Map<string, Link>();
  const gone = await waitUntil(async () => {
    for (const socket of [paths.socket, ...asideSockets(paths)]) {
      const link = links.has(socket) ? undefined : await dial(socket);
      if (!link) continue;
      links.set(socket, link);
      // Its end shows when it is gone, whether or not it answers.
      link.send({ type: 'exit' }).catch(() => {});
      void link.closed.then(() => links.delete(socket));
      link.socket.unref();
      return false;
    }
    // One that is still starting shows only in the lock.
    const release = links.size === 0 ? tryLock(paths.lock) : undefined;
    release?.();
    return release !== undefined;
  }, START_TIMEOUT_MS);
  if (!gone)
    throw new GearError('helper_failed', `The ${name} did not stop.`, `End it with: fuser -k ${paths.lock}`);
  for (const socket of asideSockets(paths)) clearAway(socket);
}
