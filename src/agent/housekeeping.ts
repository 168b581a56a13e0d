import { deploymentsToPrune, isAtRest } from '../activate/retention.ts';
import { shareDependencies } from '../activate/sharing.ts';
import { mkdirSync } from '../base/guarded-fs.ts';
import { log, logFailure } from '../base/log.ts';
import { Queue } from '../base/queue.ts';
import { sleep, untilAborted } from '../base/time.ts';
import { trimBuildCaches } from '../build/build-caches.ts';
import type { DependencyCache } from '../build/dependency-cache.ts';
import { Repository } from '../build/repository.ts';
import { sweepRuntimes } from '../cartridges/runtimes.ts';
import { emptyTrash, flushFileSystem } from '../content/disk.ts';
import type { Gear } from '../gear/gear.ts';
import { expireRescued, RESCUE_DAYS, removeDeployment, siftRemoved } from '../gear/rescue.ts';
import { packObjects } from './pack-objects.ts';

// Long enough for the answer to a push to get out before the disk gets busy.
const SETTLE_MS = 100;

/** The upkeep of a gear's disk. It runs when no one waits for the gear, and gives way as soon as someone does. */
export class Housekeeping {
  readonly #gear: Gear;
  readonly #cache: DependencyCache;
  readonly #inUse: string[] = [];
  readonly #rounds = new Queue();
  readonly #background = new Queue();
  readonly #sifting = new Queue();
  readonly #closing = new AbortController();
  #round: AbortController | undefined;
  #pauses = 0;
  #doneFor = '';

  constructor(gear: Gear, cache: DependencyCache) {
    this.#gear = gear;
    this.#cache = cache;
  }

  get inUse(): readonly string[] {
    return this.#inUse;
  }

  start(): void {
    this.#gear.on('change', this.#consider);
    this.#consider();
  }

  async close(): Promise<void> {
    this.#gear.off('change', this.#consider);
    this.#closing.abort();
    this.#round?.abort();
    await this.#rounds.idle();
    await this.#background.idle();
  }

  async paused<T>(work: () => Promise<T>): Promise<T> {
    this.#pauses++;
    try {
      this.#round?.abort();
      await this.#rounds.idle();
      return await work();
    } finally {
      this.#pauses--;
      this.#doneFor = '';
      this.#consider();
    }
  }

  /** Keeps a deployment as it is while something other than an instance runs in it. */
  async using<T>(id: string, work: () => Promise<T>): Promise<T> {
    this.#inUse.push(id);
    // A round that passes it over now must be followed by another.
    this.#consider();
    try {
      return await work();
    } finally {
      this.#inUse.splice(this.#inUse.indexOf(id), 1);
      this.#consider();
    }
  }

  /** The record goes first, so a crash leaves at worst a directory that recovery removes in the same way. */
  async prune(): Promise<void> {
    const { paths } = this.#gear;
    const pruned = await this.#gear.update((state) => {
      const doomed = deploymentsToPrune(state, this.#inUse);
      state.deployments = state.deployments.filter((deployment) => !doomed.includes(deployment));
      return doomed;
    });
    for (const { dir } of pruned) removeDeployment(paths, dir);
  }

  /** Sends removed deployments to the trash, but for the app's data. Returns a sentence for each that had any. */
  async sift(): Promise<string[]> {
    const { paths, state } = this.#gear;
    const kept = await this.#sifting.run(() => siftRemoved(paths, this.#closing.signal));
    const notices = kept.map(
      (path) => `Data that the app wrote in a removed deployment is kept for ${RESCUE_DAYS} days in ${path}.`,
    );
    for (const text of notices) log(`${state.app}: ${text}`);
    return notices;
  }

  readonly #consider = (): void => {
    if (this.#pauses > 0 || this.#closing.signal.aborted) return;
    const { state } = this.#gear;
    const situation = JSON.stringify([
      state.post?.dropped,
      state.deployments.map((d) => [d.id, isAtRest(state, d, this.#inUse)]),
    ]);
    if (situation === this.#doneFor) return;
    this.#doneFor = situation;
    this.#round?.abort();
    const round = (this.#round = new AbortController());
    this.#rounds.run(() => this.#tidy(round.signal)).catch(logFailure(`Housekeeping for ${state.app}`));
  };

  async #tidy(signal: AbortSignal): Promise<void> {
    const gear = this.#gear;
    await sleep(SETTLE_MS, signal);
    await this.prune();
    await sweepRuntimes(gear, 'unused', signal);
    await untilAborted(
      this.#background.run(() => this.#uninterrupted()),
      signal,
    );
    for (const deployment of gear.state.deployments) {
      if (isAtRest(gear.state, deployment, this.#inUse)) await shareDependencies(gear, deployment, signal);
    }
    signal.throwIfAborted();
    // In a scaled app, the pins come with the other refs from its conductor.
    if (!gear.state.post)
      await new Repository(gear.paths.git).unpinAllBut(gear.state.deployments.map(({ commit }) => commit));
    await this.#cache.collect(signal);
  }

  async #emptyTrash(signal: AbortSignal): Promise<boolean> {
    const { paths, state } = this.#gear;
    await this.sift()
      .then(() => {
        expireRescued(paths);
        // Made ahead, since a full disk has no room for it.
        mkdirSync(paths.rescued, { recursive: true });
      })
      .catch(logFailure(`Sifting the removed deployments of ${state.app}`));
    return emptyTrash(paths.trash, signal);
  }

  /** Work that harms no deploy, and that would only have to be done again if it gave way to one. */
  async #uninterrupted(): Promise<void> {
    const { signal } = this.#closing;
    const { paths, state } = this.#gear;
    const changed = await Promise.all([this.#cache.refill(signal), this.#emptyTrash(signal)]);
    if (await trimBuildCaches(paths))
      log(`${state.app}: The build caches were too large to keep, so the next build starts without them.`);
    // The refill has put there the spares that it found out of date.
    changed.push(await emptyTrash(paths.trash, signal));
    await packObjects(new Repository(paths.git)).catch(logFailure('Packing the repository'));
    // The next deploy flushes the file system, and should find little to write.
    if (changed.includes(true)) await flushFileSystem(paths.home);
  }
}
