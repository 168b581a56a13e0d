import { lstatSync, readdirSync, rmSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { deploymentView } from '../api/deployment-views.ts';
import { byName } from '../api/lookup.ts';
import type { DeploymentView } from '../api/views.ts';
import type { Artifact } from '../artifact/stage.ts';
import { GearError, toGearError } from '../base/errors.ts';
import { ifExists, jsonText, writeAtomic } from '../base/files.ts';
import { logFailure } from '../base/log.ts';
import { asLines, type Job } from '../base/progress.ts';
import { sinceBoot } from '../base/time.ts';
import { hashFile } from '../content/scan.ts';
import type { Gear } from '../gear/gear.ts';
import type { InboxItem } from '../gear/state.ts';
import { isBeingWritten } from '../supervise/process-table.ts';
import { DirectoryWatch } from './inbox-watch.ts';

const QUIET_MS = 1000;
// A copy that has stalled looks like a truncated archive, so that verdict waits longer.
const QUIET_IF_DAMAGED_MS = 10_000;
const LOG_LINES = 200;
// rsync, browsers and SFTP clients write under such names, and rename when they are done.
const NOT_AN_ARTIFACT = /^\.|\.(result\.json|part|partial|filepart|tmp|crdownload|sha256|sig|asc)$/;

type Outcome = { status: 'deployed'; deployment: DeploymentView } | { status: 'failed'; error: GearError };
type Deploy = (artifact: Artifact, job: Job) => Promise<DeploymentView>;

/** Deploys each artifact that is dropped in a directory, once, and leaves the outcome beside it. */
export class Inbox {
  readonly directory: string;
  readonly #gear: Gear;
  readonly #deploy: Deploy;
  readonly #watch: DirectoryWatch;
  readonly #closing = new AbortController();
  /** How each file last looked, and when it will have looked so for long enough. */
  readonly #seen = new Map<string, { look: string; due: number; suspected: boolean }>();

  constructor(directory: string, gear: Gear, deploy: Deploy) {
    this.directory = directory;
    this.#gear = gear;
    this.#deploy = deploy;
    this.#watch = new DirectoryWatch(directory, () => this.#sweep());
  }

  open(): void {
    this.#watch.open();
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#watch.close();
  }

  async #sweep(): Promise<number | undefined> {
    const files = (ifExists(() => readdirSync(this.directory)) ?? [])
      .flatMap((name) => {
        const stats = NOT_AN_ARTIFACT.test(name) ? undefined : this.#statsOf(name);
        return stats?.isFile() ? [{ name, stats }] : [];
      })
      .sort((a, b) => a.stats.ctimeMs - b.stats.ctimeMs || byName(a, b));
    const present = (name: string): boolean => files.some((file) => file.name === name);
    for (const name of this.#seen.keys()) if (!present(name)) this.#seen.delete(name);
    if (
      !isDeepStrictEqual(
        afterRenames(this.#gear.state.inbox, files).sort(byName),
        this.#gear.state.inbox.toSorted(byName),
      )
    ) {
      await this.#gear.force((state) => (state.inbox = afterRenames(state.inbox, files)));
    }
    const pending = files.filter(({ name, stats }) => !this.#isDone(name, stats));
    const due = pending.filter(({ name, stats }) => this.#isComplete(name, stats));
    for (const { name, stats } of due) if (!this.#closing.signal.aborted) await this.#take(name, stats);
    return pending.length > 0 ? QUIET_MS / 4 : undefined;
  }

  #isDone(name: string, { size, mtimeMs, ctimeMs }: Stats): boolean {
    const item = this.#recordOf(name);
    return item?.begun === null && item.size === size && item.mtime === mtimeMs && item.ctime === ctimeMs;
  }

  #isComplete(name: string, stats: Stats): boolean {
    const seen = this.#seen.get(name);
    if (seen?.look === lookOf(stats))
      return sinceBoot() >= seen.due && !isBeingWritten(join(this.directory, name));
    // The outcome of an earlier file of this name must not pass for this one's.
    const earlier = this.#recordOf(name);
    if (earlier?.size !== stats.size || earlier.mtime !== stats.mtimeMs)
      rmSync(this.#outcomePath(name), { force: true });
    this.#seen.set(name, { look: lookOf(stats), due: sinceBoot() + QUIET_MS, suspected: false });
    return false;
  }

  async #take(name: string, stats: Stats): Promise<void> {
    const path = join(this.directory, name);
    // One that cannot be read fails in its deploy, with the cause, and is tried again after a chmod.
    const sha256 = await hashFile(path, stats.size, this.#closing.signal).catch(() => '');
    if (this.#closing.signal.aborted) return;
    const item = {
      name,
      size: stats.size,
      inode: stats.ino,
      mtime: stats.mtimeMs,
      ctime: stats.ctimeMs,
      sha256,
    };
    const earlier = this.#recordOf(name);
    // A chmod, or a restore from a backup, is no new delivery.
    const same = earlier?.sha256 === sha256 && earlier.mtime === item.mtime;
    if (same && earlier.begun === null) return this.#record({ ...item, begun: null });

    const log: string[] = [];
    let outcome = same ? this.#outcomeOfInterrupted(earlier) : undefined;
    if (!outcome) {
      rmSync(this.#outcomePath(name), { force: true });
      await this.#record({ ...item, begun: this.#gear.state.sequence });
      outcome = await this.#attempt(name, stats, log);
    }
    if (!outcome) return;
    const written = {
      artifact: name,
      sha256,
      finished_at: new Date().toISOString(),
      ...outcome,
      log: log.slice(-LOG_LINES),
    };
    await writeAtomic(this.#outcomePath(name), jsonText(written), 0o644, 'wx').catch(
      logFailure(`Writing the outcome of ${name}`),
    );
    await this.#record({ ...item, begun: null });
  }

  /** Undefined where there is no verdict yet: the file is still growing, or the agent is stopping. */
  async #attempt(name: string, stats: Stats, log: string[]): Promise<Outcome | undefined> {
    const unchanged = (): boolean => lookOf(this.#statsOf(name)) === lookOf(stats);
    const confirm = (): void => {
      if (!unchanged()) throw new GearError('cancelled', `${name} changed while it was being read.`, '');
    };
    const lines = asLines((line) => log.push(line) > 2 * LOG_LINES && log.splice(0, LOG_LINES));
    const artifact = {
      path: join(this.directory, name),
      name: name.replace(/\p{Cc}/gu, '?'),
      hot: false,
      clean: false,
      confirm,
    };
    try {
      return {
        status: 'deployed',
        deployment: await this.#deploy(artifact, { report: lines.report, signal: this.#closing.signal }),
      };
    } catch (cause) {
      const error = toGearError(cause);
      const seen = this.#seen.get(name);
      if (!unchanged() || (this.#closing.signal.aborted && error.code === 'cancelled')) return undefined;
      const mayBePartial = error.code === 'damaged_artifact' || stats.size < 512;
      if (!seen || seen.suspected || !mayBePartial) return { status: 'failed', error };
      Object.assign(seen, { suspected: true, due: sinceBoot() + QUIET_IF_DAMAGED_MS });
      return undefined;
    } finally {
      lines.end();
    }
  }

  /** A deploy that an agent died in is made again, unless it got through, or into its release command. */
  #outcomeOfInterrupted({ name, begun }: InboxItem): Outcome | undefined {
    const { state } = this.#gear;
    const made = state.deployments.find(({ ref, built }) => ref === name && built > (begun ?? 0));
    if (made && (made.served ?? 0) > made.built)
      return { status: 'deployed', deployment: deploymentView(state, made.id) };
    if (made?.release !== 'running') return undefined;
    const hint = 'Check what it has done. To deploy the file again, touch it.';
    return {
      status: 'failed',
      error: new GearError('cancelled', 'The agent stopped during the release command.', hint),
    };
  }

  #record(item: InboxItem): Promise<void> {
    return this.#gear.force((state) => {
      state.inbox = [...state.inbox.filter(({ name }) => name !== item.name), item];
    });
  }

  #recordOf(name: string): InboxItem | undefined {
    return this.#gear.state.inbox.find((item) => item.name === name);
  }

  /** A name that leaves no room for the ending is cut short. */
  #outcomePath(name: string): string {
    return join(this.directory, `${Buffer.byteLength(name) > 239 ? name.slice(0, 70) : name}.result.json`);
  }

  #statsOf(name: string): Stats | undefined {
    return lstatSync(join(this.directory, name), { throwIfNoEntry: false });
  }
}

/** The records of the files that are still there. One that was only renamed is no new delivery. */
function afterRenames(items: InboxItem[], files: { name: string; stats: Stats }[]): InboxItem[] {
  const isAt = (item: InboxItem, { ino, size, mtimeMs }: Stats): boolean =>
    item.inode === ino && item.size === size && item.mtime === mtimeMs;
  return files.flatMap(({ name, stats }) => {
    const item = items.find((known) => isAt(known, stats)) ?? items.find((known) => known.name === name);
    return item ? [{ ...item, name }] : [];
  });
}

function lookOf(stats: Stats | undefined): string {
  return [stats?.ino, stats?.size, stats?.mtimeMs, stats?.ctimeMs].join();
}
