import { hash } from 'node:crypto';
import { basename, dirname, join, relative } from 'node:path';
import { ifExists, isInside, readIfExists } from '../base/files.ts';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  writeFileSync,
} from '../base/guarded-fs.ts';
import { dependencyRoots } from '../content/dependencies.ts';
import { discard, diskUsage, flushFileSystem, freeSpace } from '../content/disk.ts';
import type { Known } from '../content/scan.ts';
import type { GearPaths } from '../gear/paths.ts';

const MOST_BYTES = 2 * 1024 ** 3;
/** Where JavaScript tools keep their caches, in any node_modules. */
const IN_MODULES = ['.cache', '.vite'];
/** An app that downloads a browser into a cache directory needs it there when it runs. */
const BROWSER = /puppeteer|playwright/i;
/** Next keeps the answers to an app's fetches here. A later build would put that old data back into its pages. */
const FETCHED_DATA = 'fetch-cache';

/** A cache directory that the running build may use. */
interface Loan {
  /** The entries that the commit or the install had put there. They are part of the deployment. */
  own: string[];
  /** The directories on its path that did not exist before, innermost first. */
  absent: string[];
}

/**
 * Moves the caches of build tools into the staging directory for one build, and out again before the seal. They count as
 * kept only once that build is safely on disk, so a build that fails or is killed leaves none.
 */
export class BuildCaches {
  readonly #paths: GearPaths;
  /** Holds the entries of each cache directory while they are not in the staging directory. */
  readonly #shelf: string;
  readonly #directories: Set<string>;
  readonly #loans = new Map<string, Loan>();
  /** The keys of the installs that the caches were made with, and those of this build. */
  readonly #earlierInstalls: string[];
  readonly #installs: string[] = [];
  #installing = false;

  /** `directories` are in the staging directory, and need not exist. */
  constructor(paths: GearPaths, directories: string[], clean: boolean) {
    this.#paths = paths;
    this.#shelf = paths.buildCaches('in-use');
    this.#directories = new Set(directories.map((path) => path.replace(/\/$/, '')));
    if (clean) dropAllCaches(paths);
    discard(this.#shelf, paths.trash);
    ifExists(() => renameSync(paths.buildCaches('kept'), this.#shelf));
    this.#earlierInstalls = readIfExists(join(this.#shelf, 'installs'))?.toString().split('\n') ?? [];
  }

  /** Moves the caches in. Those in node_modules wait for the install, whose key and result they must not change. */
  lend(): void {
    // Sorted, so that a directory comes before any that lies in it and moves with it.
    for (const directory of [...this.#directories].sort()) {
      const waits =
        this.#installs.length === 0 && this.#nameOf(directory).split('/').includes('node_modules');
      const absent = this.#absentOnPath(directory);
      if (!absent || [...this.#loans.keys()].some((outer) => isInside(outer, directory))) continue;
      const own = absent.length > 0 ? [] : readdirSync(directory);
      this.#loans.set(directory, { own, absent });
      if (!waits) this.#move(this.#shelfFor(directory), directory, (name) => !own.includes(name));
    }
  }

  /** Keeps the caches out of the staging directory while `install` puts the dependencies of `key` there. */
  async around(key: string, install: () => Promise<Known>): Promise<Known> {
    // The install of an app in two languages has one install for each inside it.
    if (this.#installing) return install();
    this.takeBack();
    // Bundlers take a package to be unchanged while its version is, and so would miss a new patch.
    if (!this.#earlierInstalls.includes(key)) discard(this.#shelf, this.#paths.trash);
    this.#installing = true;
    const known = await install().finally(() => (this.#installing = false));
    this.#installs.push(key);
    for (const path of dependencyRoots(known.tree).keys())
      if (basename(path) === 'node_modules')
        for (const directory of cachesInModules(join(this.#paths.staging.root, dirname(path))))
          this.#directories.add(directory);
    this.lend();
    return known;
  }

  /** Moves the caches out, with whatever the build has added to them. */
  takeBack(): void {
    for (const [directory, { own, absent }] of this.#loans) {
      const isCache = (name: string): boolean =>
        !own.includes(name) && !BROWSER.test(name) && name !== FETCHED_DATA;
      if (this.#absentOnPath(directory)?.length === 0)
        this.#move(directory, this.#shelfFor(directory), isCache);
      for (const path of absent)
        if (this.#absentOnPath(path)?.length === 0 && readdirSync(path).length === 0)
          discard(path, this.#paths.trash);
    }
    this.#loans.clear();
  }

  /** Leaves the caches for the next build. Call it once the staged app has been prepared. */
  async keep(): Promise<void> {
    const wanted = [...this.#directories].map((directory) => this.#shelfFor(directory));
    if (!wanted.some((path) => existsSync(path))) return;
    // A seal has flushed them. There was none if the gear had a deployment with the same contents.
    if (existsSync(this.#paths.staging.root)) await flushFileSystem(this.#shelf);
    for (const path of readdirSync(this.#shelf).map((name) => join(this.#shelf, name)))
      if (!wanted.includes(path)) discard(path, this.#paths.trash);
    writeFileSync(join(this.#shelf, 'installs'), this.#installs.join('\n'));
    renameSync(this.#shelf, this.#paths.buildCaches('kept'));
  }

  #move(from: string, to: string, wanted: (name: string) => boolean): void {
    const names = (ifExists(() => readdirSync(from)) ?? []).filter(wanted);
    if (names.length === 0) return;
    mkdirSync(to, { recursive: true });
    const taken = new Set(readdirSync(to));
    for (const name of names) {
      if (taken.has(name)) discard(join(to, name), this.#paths.trash);
      renameSync(join(from, name), join(to, name));
    }
  }

  /** Undefined where a link or a file is on the path. Such a path is not a cache: a link may lead to the app's data. */
  #absentOnPath(directory: string): string[] | undefined {
    const absent: string[] = [];
    let path = this.#paths.staging.root;
    for (const name of this.#nameOf(directory).split('/')) {
      path = join(path, name);
      const stats = lstatSync(path, { throwIfNoEntry: false });
      if (!stats) absent.unshift(path);
      else if (!stats.isDirectory()) return undefined;
    }
    return absent;
  }

  #nameOf(directory: string): string {
    return relative(this.#paths.staging.root, directory);
  }

  #shelfFor(directory: string): string {
    return join(this.#shelf, hash('sha1', this.#nameOf(directory)));
  }
}

/** The usual cache directories in the node_modules of a package. */
export function cachesInModules(directory: string): string[] {
  return IN_MODULES.map((name) => join(directory, 'node_modules', name));
}

/** Gives up the kept caches if they take more than `room`, their limit, or a quarter of the free disk. */
export async function trimBuildCaches(paths: GearPaths, room = Infinity): Promise<boolean> {
  const kept = paths.buildCaches('kept');
  if (!existsSync(kept)) return false;
  const fits = (await diskUsage([kept])) <= Math.min(room, MOST_BYTES, freeSpace(paths.home).bytes / 4);
  if (!fits) discard(kept, paths.trash);
  return !fits;
}

/** Gives up the build caches, and those that compilers and installers keep outside the staging directory. */
export function dropAllCaches(paths: GearPaths): void {
  for (const path of [paths.buildCaches('kept'), paths.buildCaches('in-use'), paths.toolCaches])
    discard(path, paths.trash);
}
