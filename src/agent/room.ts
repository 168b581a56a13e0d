import { evictionOrder } from '../activate/retention.ts';
import { GearError, OutOfSpace, type Space, toGearError } from '../base/errors.ts';
import type { Job, Report } from '../base/progress.ts';
import { formatSize } from '../base/sizes.ts';
import { dropAllCaches, trimBuildCaches } from '../build/build-caches.ts';
import type { DependencyCache } from '../build/dependency-cache.ts';
import { sweepRuntimes } from '../cartridges/runtimes.ts';
import { diskUsage, emptyTrash, freeSpace } from '../content/disk.ts';
import { shortId } from '../content/manifest.ts';
import type { Gear } from '../gear/gear.ts';
import { overQuota } from '../gear/quota.ts';
import { removeDeployment } from '../gear/rescue.ts';
import type { Deployment } from '../gear/state.ts';
import type { StagingJob } from '../prepare/staging.ts';
import type { Housekeeping } from './housekeeping.ts';

/** What a deploy must leave free, for the state and the logs. */
const RESERVE: Space = { bytes: 512 << 10, files: 20 };
const TIGHT: Space = { bytes: 64 << 20, files: 1000 };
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
            throw blamed && !fits(TIGHT, this.#free) ? new OutOfSpace(undefined) : error;
          },
        );
      });
    } catch (error) {
      await emptyTrash(this.#gear.paths.trash);
      throw error;
    }
  }

  /** For work that cannot be run again, and that makes its room beforehand. */
  checking(job: Job): StagingJob {
    return { ...job, checkRoom: () => this.#check(job.report) };
  }

  async retrying<T>(report: Report, work: () => Promise<T>): Promise<T> {
    for (let tries = 0; ; tries++) {
      try {
        return await work();
      } catch (cause) {
        const error = toGearError(cause);
        const needed = error instanceof OutOfSpace ? error.needed : undefined;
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
    const needed = { bytes, files: 0 };
    if (!fits(withReserve(needed), this.#free))
      await this.#housekeeping.paused(() => this.#make(needed, false, report));
  }

  /** Called once a deploy has succeeded, so that one which fails costs no deployment. */
  async keepToQuota(report: Report): Promise<void> {
    const quota = this.#gear.state.settings.disk_quota;
    if (quota === 0) return;
    let usage = await this.#usageWithout([]);
    for (const deployment of this.#candidates()) {
      if (usage <= quota) break;
      await this.#remove(deployment, `The gear is over its disk_quota of ${formatSize(quota)}`, report);
      usage = await this.#usageWithout([]);
    }
    if (await trimBuildCaches(this.#gear.paths, quota - usage)) {
      const text = `The build's caches do not fit in the disk_quota of ${formatSize(quota)}, so the next build starts without them.`;
      report({ type: 'notice', text });
    }
  }

  get #free(): Space {
    return freeSpace(this.#gear.paths.home);
  }

  /** Returns whether another try has a chance. Caches go first; once that has not been enough, deployments. */
  async #make(needed: Space | undefined, triedBefore: boolean, report: Report): Promise<boolean> {
    const { paths } = this.#gear;
    // A write that failed on a disk with room to spare is not helped by removing anything.
    if (needed === undefined && fits(TIGHT, this.#free)) return false;
    await this.#housekeeping.sift();
    await emptyTrash(paths.trash);
    const before = this.#free;
    dropAllCaches(paths);
    await this.#cache.shrink();
    await sweepRuntimes(this.#gear, 'caches');
    const wanted = withReserve(needed ?? { bytes: 0, files: 0 });
    const enough = (): boolean =>
      fits(wanted, this.#free) && (needed !== undefined || !fits(this.#free, before));
    if (!triedBefore && enough()) return true;
    const candidates = this.#candidates();
    const removable = [...candidates.map(({ dir }) => paths.deployment(dir).root), paths.store];
    const [bytes, files] = await Promise.all([diskUsage(removable), diskUsage(removable, 'files')]);
    if (!fits(wanted, { bytes: this.#free.bytes + bytes, files: this.#free.files + files })) return false;
    for (const deployment of candidates) {
      await this.#remove(deployment, 'The disk is full', report);
      if (enough()) return true;
    }
    return false;
  }

  async #check(report: Report): Promise<void> {
    const quota = this.#gear.state.settings.disk_quota;
    const least = quota > 0 ? await this.#usageWithout(this.#candidates()) : 0;
    if (least > quota) throw overQuota(least, quota);
    await this.ensure(0, report);
    if (!fits(RESERVE, this.#free))
      throw new OutOfSpace({ bytes: await diskUsage([this.#gear.paths.stagingArea]), files: 0 });
  }

  #usageWithout(removed: Deployment[]): Promise<number> {
    const { paths, state } = this.#gear;
    const kept = state.deployments.filter((deployment) => !removed.includes(deployment));
    return diskUsage([
      paths.stagingArea,
      paths.appRoot,
      paths.git,
      ...kept.map(({ dir }) => paths.deployment(dir).root),
    ]);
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
    removeDeployment(gear.paths, dir);
    const rescued = await this.#housekeeping.sift();
    await emptyTrash(gear.paths.trash);
    await this.#cache.shrink();
    await sweepRuntimes(gear, 'unused');
    await gear.force(() => {});
    report({ type: 'notice', text: `${why}: removed the old deployment ${shortId(id)} to make room.` });
    for (const text of rescued) report({ type: 'notice', text });
  }
}

function fits(needed: Space, free: Space): boolean {
  return needed.bytes <= free.bytes && needed.files <= free.files;
}

function withReserve({ bytes, files }: Space): Space {
  return { bytes: bytes + RESERVE.bytes, files: files + RESERVE.files };
}
