import { dirname, join } from 'node:path';
import { ifExists, isInside, writeAtomic } from '../base/files.ts';
import {
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
} from '../base/guarded-fs.ts';
import { Queue } from '../base/queue.ts';
import { dependencyRoots, subtree } from '../content/dependencies.ts';
import {
  allUntouched,
  discard,
  emptyTrash,
  fileSystemNow,
  flushFileSystem,
  freeSpace,
} from '../content/disk.ts';
import { exchangeCommon, withoutCommon } from '../content/exchange.ts';
import { type DirectoryEntry, walk } from '../content/manifest.ts';
import { manifestText, readManifest } from '../content/manifest-file.ts';
import { type Known, scan } from '../content/scan.ts';
import { FileStore, type Sharing } from '../content/store.ts';
import { dependencyInodes } from '../content/untouched.ts';
import type { GearPaths } from '../gear/paths.ts';
import { relocateAndScan } from '../prepare/relocate.ts';
import { Spares } from './spares.ts';

const INSTALLS_KEPT = 3;

interface Install {
  key: string;
  tree: DirectoryEntry;
}

/**
 * What a gear's recent installs produced: a manifest for each, over the gear's file store. After a build, the
 * trees for the next one are laid out as spares, so that a push with the same dependencies only renames them.
 */
export class DependencyCache {
  readonly #paths: GearPaths;
  readonly #store: FileStore;
  readonly #spares: Spares;
  readonly #otherManifests: () => string[];
  readonly #queue = new Queue();
  /** The latest build's install, and the spares that it had a use for. */
  #latest: { key: string; used: Sharing[] } | undefined;
  #ahead: (Install & { untouched: Promise<boolean> | undefined }) | undefined;
  #building = false;
  #linking: Promise<unknown> | undefined;

  /** `otherManifests` gives the paths of more manifests whose files must stay in the store. */
  constructor(paths: GearPaths, otherManifests: () => string[]) {
    this.#otherManifests = otherManifests;
    this.#paths = paths;
    this.#store = new FileStore(paths.store);
    this.#spares = new Spares(paths, this.#store);
  }

  /** While `build` waits for git, does what it will need if its dependencies are those of the latest. */
  async anticipating<T>(build: Promise<T>): Promise<T> {
    const key = this.#latest?.key ?? '';
    const untouched = this.#spares.has(key, 'linked') ? this.#checkLinks().catch(() => false) : undefined;
    const reading = setImmediate(() => {
      const tree = key && readManifest(this.#manifestPath(key), 'lazily');
      if (tree) this.#ahead = { key, tree, untouched };
    });
    this.#building = true;
    try {
      return await build;
    } finally {
      clearImmediate(reading);
      await this.#linking;
      this.#ahead = undefined;
      this.#building = false;
    }
  }

  /** Puts the dependencies installed under `key` in the staging directory. Undefined if they are not to be had. */
  restore(key: string, sharing: Sharing, signal: AbortSignal): Promise<Known | undefined> {
    const take = async (): Promise<Known | undefined> => {
      const tree = this.#ahead?.key === key ? this.#ahead.tree : readManifest(this.#manifestPath(key));
      const writtenBy = tree && (await this.#takeSpare({ key, tree }, sharing, signal));
      if (!tree || writtenBy === undefined) return undefined;
      const { root } = this.#paths.staging;
      const moves = [...dependencyRoots(tree).keys()].map(
        (path) => [join(this.#paths.spare(sharing), path), join(root, path)] as const,
      );
      if (!moves.every(([, to]) => isInside(root, ifExists(() => realpathSync(dirname(to))) ?? '/')))
        return undefined;
      for (const [from, to] of moves) {
        discard(to, this.#paths.trash);
        renameSync(from, to);
      }
      this.#spares.drop(sharing);
      utimesSync(this.#manifestPath(key), new Date(), new Date());
      this.#latest = { key, used: [sharing] };
      return knownFrom(root, tree, sharing, writtenBy);
    };
    // The queue may be busy with the spare of links, which a build on copies needs only at its end.
    return sharing === 'copied' && this.#spares.has(key, sharing) ? take() : this.#queue.run(take);
  }

  /** Lays out and checks the links that `exchange` will need, while the build runs. */
  prepareExchange({ key, tree }: Install, signal: AbortSignal): void {
    const prepare = async (): Promise<void> => {
      const waited = this.#spares.has(key, 'linked');
      if (waited && this.#ahead?.key === key && this.#ahead.untouched) return;
      await this.#spares.provide(key, tree, 'linked', signal);
      const untouched = waited ? this.#checkLinks().catch(() => false) : Promise.resolve(true);
      this.#ahead = { key, tree, untouched };
    };
    // After a failure, `exchange` tries again and reports the cause.
    this.#linking = this.#queue.run(prepare).catch(() => {});
  }

  /**
   * After a build on copies, swaps those that it has not touched for links, and keeps them for the next build.
   * `built` is from a scan that knew `install`. False if there are no links to be had.
   */
  exchange(install: Install, built: DirectoryEntry, signal: AbortSignal): Promise<boolean> {
    return this.#queue.run(async () => {
      if ((await this.#takeSpare(install, 'linked', signal)) === undefined) return false;
      exchangeCommon(built, this.#paths.staging.root, install.tree, this.#paths.spare('linked'));
      await this.#spares.convert(withoutCommon(install.tree, built), signal);
      this.#latest?.used.push('linked');
      return true;
    });
  }

  /** Takes dependencies that came from another gear for the latest install. Their files are in the store already. */
  adopt(key: string, tree: DirectoryEntry): Promise<void> {
    return this.#queue.run(() => this.#remember({ key, tree }, 'linked'));
  }

  /** Runs an install in the staging directory, and keeps the dependency directories that it made or changed. */
  async record(
    key: string,
    sharing: Sharing,
    install: () => Promise<void>,
    signal: AbortSignal,
  ): Promise<Known> {
    const { root } = this.#paths.staging;
    const before = dependencyRoots(await scan(root, undefined, signal));
    await install();
    const after = await relocateAndScan(root, undefined, signal);
    const installed = [...dependencyRoots(after)].filter(
      ([path, { sha256 }]) => before.get(path)?.sha256 !== sha256,
    );
    const tree = subtree(
      after,
      installed.map(([path]) => path),
    );
    return this.#queue.run(async () => {
      await this.#store.share(tree, root, true, signal);
      await flushFileSystem(root);
      await this.#remember({ key, tree }, sharing);
      if (sharing === 'copied') await this.#store.unshare(tree, root, signal);
      return knownFrom(root, tree, sharing, fileSystemNow(this.#paths.clock));
    });
  }

  /** Lays out the spares for a next build like the latest. Returns whether it had to. */
  refill(signal: AbortSignal): Promise<boolean> {
    return this.#queue.run(async () => {
      // A build has not yet used all the spares that it needs. Another refill follows it.
      if (this.#building) return false;
      const { key = '', used = [] } = this.#latest ?? {};
      for (const sharing of ['linked', 'copied'] as const)
        if (!used.includes(sharing)) this.#spares.drop(sharing);
      const lacking = used.filter((sharing) => !this.#spares.has(key, sharing));
      const tree = lacking.length > 0 && readManifest(this.#manifestPath(key));
      if (!tree) return false;
      // A spare is a luxury, which must not be what fills the disk.
      let bytes = 0;
      for (const [, entry] of walk(tree, '')) bytes += 4096 + (entry.type === 'file' ? entry.size : 0);
      if (freeSpace(this.#paths.home).bytes < 4 * bytes) return false;
      for (const sharing of lacking) await this.#spares.provide(key, tree, sharing, signal);
      return true;
    });
  }

  /** Gives up all that no deployment needs, but the latest install. */
  async shrink(): Promise<void> {
    await this.#queue.run(() => this.#spares.clear());
    await emptyTrash(this.#paths.trash);
    await this.collect(undefined, 1);
  }

  /** Forgets old installs, and removes the stored files that nothing uses. */
  collect(signal: AbortSignal | undefined, kept = INSTALLS_KEPT): Promise<void> {
    return this.#queue.run(async () => {
      const recency = (path: string): number =>
        path === this.#manifestPath(this.#latest?.key ?? '') ? Number.MAX_VALUE : statSync(path).mtimeMs;
      const manifests = (ifExists(() => readdirSync(this.#paths.installed)) ?? [])
        .map((name) => this.#manifestPath(name))
        .sort((a, b) => recency(b) - recency(a));
      for (const path of manifests.splice(kept)) rmSync(path);
      await this.#store.collect(
        [...manifests, ...this.#otherManifests()].flatMap((path) => readManifest(path) ?? []),
        signal,
      );
    });
  }

  async #remember({ key, tree }: Install, sharing: Sharing): Promise<void> {
    mkdirSync(this.#paths.installed, { recursive: true });
    await writeAtomic(this.#manifestPath(key), manifestText(tree));
    this.#spares.clear();
    this.#ahead = undefined;
    this.#latest = { key, used: [sharing] };
  }

  /** Makes sure of a sound spare that no one else will use, and returns by when it was written. */
  async #takeSpare(
    { key, tree }: Install,
    sharing: Sharing,
    signal: AbortSignal,
  ): Promise<number | undefined> {
    const waited = this.#spares.has(key, sharing);
    const writtenBy = await this.#spares.provide(key, tree, sharing, signal);
    this.#spares.spend(sharing);
    // The store checks each file as it links to it, so only a spare that has waited needs another look.
    const sound = sharing === 'copied' || !waited || (await (this.#ahead?.untouched ?? this.#checkLinks()));
    return sound ? writtenBy : undefined;
  }

  /** Linked files are those of running deployments, where an operator may have forced a change. */
  #checkLinks(): Promise<boolean> {
    return allUntouched(this.#paths.spare('linked'));
  }

  #manifestPath(key: string): string {
    return join(this.#paths.installed, key);
  }
}

/** Linked dependencies go only to apps in whose build none of their own code runs. */
function knownFrom(root: string, tree: DirectoryEntry, sharing: Sharing, writtenBy: number): Known {
  if (sharing === 'linked') return { tree, writtenBy, untouched: [...dependencyRoots(tree).keys()] };
  return { tree, writtenBy, inodes: dependencyInodes(root, tree) };
}
