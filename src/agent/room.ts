import { evictionOrder } from '../activate/retention.ts';
import { GearError, OutOfSpace, toGearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import { formatSize } from '../base/sizes.ts';
import type { DependencyCache } from '../build/dependency-cache.ts';
import { discard, diskUsage, emptyTrash, freeSpace } from '../content/disk.ts';
import { shortId } from '../content/manifest.ts';
import type { Gear } from '../gear/gear.ts';
import { overQuota } from '../gear/quota.ts';
import type { Deployment } from '../gear/state.ts';
import type { Job, StagingJob } from '../prepare/staging.ts';
import type { Housekeeping } from './housekeeping.ts';

/** What a deploy must leave free, for the state and the logs. */
const RESERVE_BYTES = 512 << 10;
const SAYS_DISK_FULL = /No space left on device|ENOSPC|Disk quota exceeded/i;

/**
 * Makes room for a deploy, on a full disk or under a quota, by removing deployments that nothing runs in. It removes
 * none if it can tell that all of them together would not be enough.
 */
export class Room {
  readonly #gear: Gear;
  readonly #cache: DependencyCache;
  readonly #housekeeping: Housekeeping;

  constructor(gear: Gear, cache: DependencyCache, housekeeping: Housekeeping) {
    this.#gear = gear;
    this.#cache = cache;
    this.#housekeeping = housekeeping;
  }

  /** Runs a build or an unpacking again for as long as it runs out of space and more can be freed. */
  async stage<T>({ report, signal }: Job, work: (job: StagingJob) => Promise<T>): Promise<T> {
    let toolSaidFull = false;
    const watched: Report = (event) => {
      toolSaidFull ||= event.type === 'output' && SAYS_DISK_FULL.test(event.text);
      report(event);
    };
    try {
      return await this.retrying(report, async () => {
        toolSaidFull = false;
        return work({ report: watched, signal, checkRoom: () => this.#check(report) }).catch(
          (error: unknown) => {
            const blamed =
              toolSaidFull &&
              error instanceof GearError &&
              ['build_failed', 'hook_failed'].includes(error.code);
            // The words alone prove nothing: they may be about another disk, or about inotify.
            throw blamed && this.#free < 64 << 20 ? new OutOfSpace(undefined) : error;
          },
        );
      });
    } catch (error) {
      await emptyTrash(this.#gear.paths.trash);
      throw error;
    }
  }

  async retrying<T>(report: Report, work: () => Promise<T>): Promise<T> {
    for (let tries = 0; ; tries++) {
      try {
        return await work();
      } catch (cause) {
        const error = toGearError(cause);
        const needed = error instanceof OutOfSpace ? error.neededBytes : undefined;
        if (
          error.code !== 'no_space' ||
          !(await this.#housekeeping.paused(() => this.#make(needed, tries > 0, report)))
        )
          throw cause;
      }
    }
  }

  /** Does what it can to have `bytes` free. */
  async ensure(bytes: number, report: Report): Promise<void> {
    if (this.#free < bytes + RESERVE_BYTES)
      await this.#housekeeping.paused(() => this.#make(bytes, false, report));
  }

  get #free(): number {
    return freeSpace(this.#gear.paths.home);
  }

  /** Returns whether another try has a chance. Caches go first; once that has not been enough, deployments. */
  async #make(needed: number | undefined, triedBefore: boolean, report: Report): Promise<boolean> {
    const { paths } = this.#gear;
    await emptyTrash(paths.trash);
    const before = this.#free;
    await this.#cache.shrink();
    const wanted = (needed ?? 0) + RESERVE_BYTES;
    const enough = (): boolean =>
      needed === undefined ? this.#free > Math.max(before, wanted) : this.#free >= wanted;
    if (!triedBefore && enough()) return true;
    const candidates = this.#candidates();
    if (
      this.#free +
        (await diskUsage([...candidates.map(({ dir }) => paths.deployment(dir).root), paths.store])) <
      wanted
    )
      return false;
    for (const deployment of candidates) {
      await this.#remove(deployment, 'The disk is full', report);
      if (enough()) return true;
    }
    return false;
  }

  async #check(report: Report): Promise<void> {
    const { paths, state } = this.#gear;
    const quota = state.settings.disk_quota;
    const usage = (without: Deployment[]): Promise<number> => {
      const kept = this.#gear.state.deployments.filter(({ id }) => !without.some((other) => other.id === id));
      return diskUsage([
        paths.stagingArea,
        paths.appRoot,
        paths.git,
        ...kept.map(({ dir }) => paths.deployment(dir).root),
      ]);
    };
    if (quota > 0) {
      const candidates = this.#candidates();
      const least = await usage(candidates);
      if (least > quota) throw overQuota(least, quota);
      for (const deployment of candidates) {
        if ((await usage([])) <= quota) break;
        await this.#remove(deployment, `The gear is over its disk_quota of ${formatSize(quota)}`, report);
      }
    }
    await this.ensure(0, report);
    if (this.#free < RESERVE_BYTES)
      throw new OutOfSpace((await diskUsage([paths.stagingArea])) + RESERVE_BYTES);
  }

  #candidates(): Deployment[] {
    return evictionOrder(this.#gear.state, this.#housekeeping.inUse);
  }

  async #remove({ id, dir }: Deployment, why: string, report: Report): Promise<void> {
    const gear = this.#gear;
    // Forced, since the record cannot be written before there is room. Recovery drops one whose directory is gone.
    const removed = await gear.force((state) => {
      const atRest = evictionOrder(state, this.#housekeeping.inUse).some(
        (deployment) => deployment.id === id,
      );
      if (atRest) state.deployments = state.deployments.filter((deployment) => deployment.id !== id);
      return atRest;
    });
    if (!removed) return;
    discard(gear.paths.deployment(dir).root, gear.paths.trash);
    await emptyTrash(gear.paths.trash);
    await this.#cache.shrink();
    await gear.force(() => {});
    report({ type: 'notice', text: `${why}: removed the old deployment ${shortId(id)} to make room.` });
  }
}
