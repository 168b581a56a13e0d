import { createHash } from 'node:crypto';
import {
  mkdirSync,
  readdirSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { ifExists, isInside, readIfExists, writeAtomic } from '../base/files.ts';
import { Queue } from '../base/queue.ts';
import { dependencyRoots, subtree } from '../content/dependencies.ts';
import { discard, emptyTrash, flushFileSystem, freeSpace } from '../content/disk.ts';
import { type DirectoryEntry, walk } from '../content/manifest.ts';
import { manifestText, readManifest } from '../content/manifest-file.ts';
import { type Known, scan } from '../content/scan.ts';
import { allUntouched } from '../content/stamp.ts';
import { FileStore, type Sharing } from '../content/store.ts';
import type { GearPaths } from '../gear/paths.ts';
import { relocateAndScan } from '../prepare/relocate.ts';

const INSTALLS_KEPT = 3;

interface Wanted {
  key: string;
  sharing: Sharing;
}

/**
 * What a gear's recent installs produced: a manifest for each, over the gear's file store. After a build, the
 * tree for the next one is laid out as a spare, so that a push with the same dependencies only renames it.
 */
export class DependencyCache {
  readonly #paths: GearPaths;
  readonly #store: FileStore;
  readonly #spareRoot: string;
  readonly #otherManifests: () => string[];
  readonly #queue = new Queue();
  #spare: (Wanted & { writtenBy: number }) | undefined;
  #latest: Wanted | undefined;

  /** `otherManifests` gives the paths of more manifests whose files must stay in the store. */
  constructor(paths: GearPaths, otherManifests: () => string[]) {
    this.#otherManifests = otherManifests;
    this.#paths = paths;
    this.#store = new FileStore(paths.store);
    this.#spareRoot = paths.spare;
  }

  /** Puts the dependencies installed under `key` in the staging directory. Undefined if they are not to be had. */
  restore(key: string, sharing: Sharing, signal: AbortSignal): Promise<Known | undefined> {
    return this.#queue.run(async () => {
      const tree = readManifest(this.#manifestPath(key));
      const writtenBy = tree && (await this.#layOut(tree, { key, sharing }, signal));
      this.#spare = undefined;
      if (!tree || writtenBy === undefined) return undefined;
      const known = knownFrom(tree, sharing, writtenBy);
      // Linked files are those of running deployments, where an operator may have forced a change.
      if (sharing === 'linked' && !(await allUntouched(this.#spareRoot))) return undefined;
      const { root } = this.#paths.staging;
      const moves = [...dependencyRoots(tree).keys()].map(
        (path) => [join(this.#spareRoot, path), join(root, path)] as const,
      );
      if (!moves.every(([, to]) => isInside(root, ifExists(() => realpathSync(dirname(to))) ?? '/')))
        return undefined;
      for (const [from, to] of moves) {
        discard(to, this.#paths.trash);
        renameSync(from, to);
      }
      utimesSync(this.#manifestPath(key), new Date(), new Date());
      this.#latest = { key, sharing };
      return known;
    });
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
      mkdirSync(this.#paths.installed, { recursive: true });
      await writeAtomic(this.#manifestPath(key), manifestText(tree));
      if (sharing === 'copied') await this.#store.unshare(tree, root, signal);
      this.#spare = undefined;
      this.#latest = { key, sharing };
      return knownFrom(tree, sharing, this.#fileSystemNow());
    });
  }

  /** Lays out the spare for a next build like the latest. Returns whether it had to. */
  refill(signal: AbortSignal): Promise<boolean> {
    return this.#queue.run(async () => {
      const tree = this.#latest && !this.#spare && readManifest(this.#manifestPath(this.#latest.key));
      if (!tree || !this.#latest) return false;
      // A spare is a luxury, which must not be what fills the disk.
      const bytes = [...walk(tree, '')].reduce(
        (sum, [, entry]) => sum + 4096 + (entry.type === 'file' ? entry.size : 0),
        0,
      );
      if (freeSpace(this.#paths.home).bytes < 4 * bytes) return false;
      await this.#layOut(tree, this.#latest, signal);
      return true;
    });
  }

  /** Gives up all that no deployment needs, but the latest install. */
  async shrink(): Promise<void> {
    await this.#queue.run(() => {
      this.#spare = undefined;
      discard(this.#spareRoot, this.#paths.trash);
    });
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

  /** Makes sure that the spare is the one wanted, and returns by when it was written. */
  async #layOut(tree: DirectoryEntry, wanted: Wanted, signal: AbortSignal): Promise<number | undefined> {
    const fits = this.#spare?.key === wanted.key && this.#spare.sharing === wanted.sharing;
    if (!fits || !ifExists(() => statSync(this.#spareRoot))) {
      this.#spare = undefined;
      discard(this.#spareRoot, this.#paths.trash);
      if (!(await this.#store.checkOut(tree, this.#spareRoot, wanted.sharing, signal))) return undefined;
      this.#spare = { ...wanted, writtenBy: this.#fileSystemNow() };
    }
    return this.#spare?.writtenBy;
  }

  /** The kernel stamps files with a coarser clock than Date.now(). */
  #fileSystemNow(): number {
    const path = join(dirname(this.#spareRoot), 'clock');
    writeFileSync(path, '\n');
    return statSync(path).ctimeMs;
  }

  #manifestPath(key: string): string {
    return join(this.#paths.installed, key);
  }
}

export function dependencyKey(cartridge: string, inputs: unknown): string {
  return createHash('sha256')
    .update(JSON.stringify([cartridge, platform(), inputs]))
    .digest('hex');
}

/** Linked dependencies go only to apps in whose build none of their own code runs. */
function knownFrom(tree: DirectoryEntry, sharing: Sharing, writtenBy: number): Known {
  return { tree, writtenBy, untouched: sharing === 'linked' ? [...dependencyRoots(tree).keys()] : [] };
}

/** Native modules are built against the system's libraries, which change with its release. */
function platform(): string[] {
  const release =
    readIfExists('/etc/os-release')
      ?.toString()
      .match(/^(ID|VERSION_ID)=.*/gm) ?? [];
  return [process.platform, process.arch, ...release];
}
