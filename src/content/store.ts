import { randomUUID } from 'node:crypto';
import { hasErrno } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { copyFile } from '../base/guarded-copy.ts';
import {
  chmodSync,
  closeSync,
  fchmodSync,
  fstatSync,
  futimesSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  renameSync,
  type Stats,
  symlinkSync,
  unlinkSync,
  utimesSync,
  writeFileSync,
} from '../base/guarded-fs.ts';
import { pacer } from '../base/time.ts';
import { Copier } from './copy.ts';
import { type DirectoryEntry, type FileEntry, walk } from './manifest.ts';
import { hashFile } from './scan.ts';
import { isExecutable, isStamped, stampOf } from './stamp.ts';

/** `linked`: read-only hard links to the store. `copied`: files of its own, reflinked where possible. */
export type Sharing = 'linked' | 'copied';

/** A gear's dependency files, and in a scaled app all its files: kept once each, read-only, under the hash of their contents. */
export class FileStore {
  readonly #directory: string;
  readonly #copier = new Copier();
  #listing: Set<string> | undefined;
  /** The names that `place` has written, and so need not look at. */
  readonly #placed = new Set<string>();
  /** Whether the umask takes away from a stored file's mode. */
  #masked: boolean | undefined;

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Creates `tree` in the new directory `root`. Returns false if a stored file is missing or was changed. */
  async checkOut(
    tree: DirectoryEntry,
    root: string,
    sharing: Sharing,
    signal?: AbortSignal,
  ): Promise<boolean> {
    const pace = pacer(signal);
    mkdirSync(root, { recursive: true });
    for (const [path, entry] of walk(tree, root)) {
      if (entry.type === 'directory') mkdirSync(path);
      else if (entry.type === 'link') symlinkSync(entry.target, path);
      else if (!this.#intact(entry)) return false;
      else if (sharing === 'copied' || !tryLink(this.#pathOf(entry), path)) {
        await this.#copier.copy(
          this.#pathOf(entry),
          path,
          entry,
          modeOf(entry, sharing === 'copied' ? 'writable' : 'read-only'),
        );
      }
      const pause = pace();
      if (pause) await pause;
    }
    return true;
  }

  /**
   * Makes the files of `tree` at `root` links to the store, adding those it lacks. Unless the manifest is
   * `fresh`, each file is checked against it first, and one that has changed is left alone.
   */
  async share(tree: DirectoryEntry, root: string, fresh: boolean, signal?: AbortSignal): Promise<void> {
    mkdirSync(this.#directory, { recursive: true });
    await eachFile(tree, root, signal, async (path, file, stats) => {
      const stored = this.#intact(file);
      if (stored?.ino === stats.ino) return;
      if (!fresh && !(await stillMatches(path, file, stats))) return;
      if (stats.nlink === 1) return this.add(path, file);
      // Its other names are not ours to make read-only: they may be in a package manager's own store.
      if (!stored) await this.#addCopy(path, file);
      this.#linkOver(file, path);
    });
  }

  /** Makes the new `path` a link to the stored file of these bytes, which are written only if there is none. */
  place(bytes: Buffer, file: FileEntry, path: string): void {
    // For thousands of files, one listing is quicker than a look for each that is missing.
    this.#listing ??= new Set(readdirSync(this.#directory));
    const [name, stored] = [storedName(file), this.#pathOf(file)];
    const listed = this.#listing.has(name);
    if ((this.#placed.has(name) || (listed && this.#intact(file))) && tryLink(stored, path)) return;
    const mode = modeOf(file, 'read-only');
    const fd = openSync(path, 'wx', mode);
    try {
      writeFileSync(fd, bytes);
      this.#masked ??= (fstatSync(fd).mode & 0o777) !== mode;
      if (this.#masked || file.executable) fchmodSync(fd, mode);
      futimesSync(fd, stampOf(file), stampOf(file));
    } finally {
      closeSync(fd);
    }
    this.#placed.add(name);
    if (listed || !tryLink(path, stored, 'EEXIST')) this.add(path, file);
  }

  /** Makes a file with these contents and no other name one with the stored file, which it becomes if there is none. */
  add(path: string, file: FileEntry): void {
    const stored = lstatSync(this.#pathOf(file), { throwIfNoEntry: false });
    if (stored && isIntact(stored, file) && this.#linkOver(file, path)) return;
    stampReadOnly(path, file);
    if (stored) unlinkSync(this.#pathOf(file));
    linkSync(path, this.#pathOf(file));
  }

  /**
   * Gives `root` its own writable copy of every file of `tree` that it shares. Those that a tree of copies at `donor`
   * has are moved from there, which takes a fraction of the time.
   */
  async unshare(tree: DirectoryEntry, root: string, signal?: AbortSignal, donor?: string): Promise<void> {
    mkdirSync(this.#directory, { recursive: true });
    await eachFile(tree, root, signal, async (path, file, stats) => {
      if (stats.nlink === 1) return chmodSync(path, modeOf(file, 'writable'));
      // A stamp vouches for the contents, so a file that someone forced a change on is copied without one.
      const unchanged = isStamped(stats, file);
      const ready = unchanged && donor !== undefined && donor + path.slice(root.length);
      if (ready && isOwnCopy(ready, file)) return renameSync(ready, path);
      const aside = this.#aside();
      if (unchanged) await this.#copier.copy(path, aside, file, modeOf(file, 'writable'));
      else {
        await copyFile(path, aside);
        chmodSync(aside, (stats.mode & 0o777) | 0o200);
      }
      renameSync(aside, path);
    });
  }

  /** Stores a copy of each file of `tree` that it lacks, unless that has changed at `root`. */
  async keep(tree: DirectoryEntry, root: string, signal?: AbortSignal): Promise<void> {
    mkdirSync(this.#directory, { recursive: true });
    await eachFile(tree, root, signal, async (path, file, stats) => {
      if (!this.#intact(file) && (await stillMatches(path, file, stats))) await this.#addCopy(path, file);
    });
  }

  /** Moves in a file that is known to have these contents. */
  take(path: string, file: FileEntry): void {
    mkdirSync(this.#directory, { recursive: true });
    stampReadOnly(path, file);
    renameSync(path, this.#pathOf(file));
  }

  pathIfStored(file: FileEntry): string | undefined {
    return this.#intact(file) && this.#pathOf(file);
  }

  /** Removes the files that no deployment links to and none of `wanted` lists. */
  async collect(wanted: DirectoryEntry[], signal?: AbortSignal): Promise<void> {
    const pace = pacer(signal);
    const keep = new Set<string>();
    for (const tree of wanted) {
      for (const [, entry] of walk(tree, '')) if (entry.type === 'file') keep.add(this.#pathOf(entry));
    }
    for (const name of ifExists(() => readdirSync(this.#directory)) ?? []) {
      const path = `${this.#directory}/${name}`;
      if (name.startsWith('aside-') || (!keep.has(path) && lstatSync(path).nlink === 1)) unlinkSync(path);
      await pace();
    }
  }

  async #addCopy(path: string, file: FileEntry): Promise<void> {
    const aside = this.#aside();
    await this.#copier.copy(path, aside, file, modeOf(file, 'read-only'));
    renameSync(aside, this.#pathOf(file));
  }

  #linkOver(file: FileEntry, path: string): boolean {
    const aside = this.#aside();
    if (!tryLink(this.#pathOf(file), aside)) return false;
    renameSync(aside, path);
    return true;
  }

  #intact(file: FileEntry): Stats | undefined {
    const stats = lstatSync(this.#pathOf(file), { throwIfNoEntry: false });
    return stats && isIntact(stats, file) ? stats : undefined;
  }

  #pathOf(file: FileEntry): string {
    return `${this.#directory}/${storedName(file)}`;
  }

  #aside(): string {
    return `${this.#directory}/aside-${randomUUID()}`;
  }
}

type Access = 'writable' | 'read-only';

/** Visits the listed files that are still regular files. An app may have put a link in a directory's place. */
async function eachFile(
  tree: DirectoryEntry,
  root: string,
  signal: AbortSignal | undefined,
  visit: (path: string, file: FileEntry, stats: Stats) => Promise<void>,
): Promise<void> {
  const pace = pacer(signal);
  const visitDirectory = async (directory: DirectoryEntry, parent: string): Promise<void> => {
    for (const entry of directory.entries) {
      if (entry.type === 'link') continue;
      const path = `${parent}/${entry.name}`;
      const stats = lstatSync(path, { throwIfNoEntry: false });
      if (entry.type === 'directory' && stats?.isDirectory()) await visitDirectory(entry, path);
      if (entry.type === 'file' && stats?.isFile()) await visit(path, entry, stats);
      const pause = pace();
      if (pause) await pause;
    }
  };
  await visitDirectory(tree, root);
}

export function storedName(file: FileEntry): string {
  return file.executable ? `${file.sha256}x` : file.sha256;
}

function isIntact(stats: Stats, file: FileEntry, access: Access = 'read-only'): boolean {
  return isStamped(stats, file) && (stats.mode & 0o777) === modeOf(file, access);
}

function isOwnCopy(path: string, file: FileEntry): boolean {
  const stats = ifExists(() => lstatSync(path));
  return stats?.nlink === 1 && isIntact(stats, file, 'writable');
}

async function stillMatches(path: string, file: FileEntry, stats: Stats): Promise<boolean> {
  if (stats.size !== file.size || isExecutable(stats) !== file.executable) return false;
  return (await hashFile(path, stats.size)) === file.sha256;
}

function stampReadOnly(path: string, file: FileEntry): void {
  chmodSync(path, modeOf(file, 'read-only'));
  utimesSync(path, stampOf(file), stampOf(file));
}

function modeOf(file: FileEntry, access: Access): number {
  return (file.executable ? 0o555 : 0o444) | (access === 'writable' ? 0o200 : 0);
}

/** False on the expected error: by default, where the file already has as many names as the file system allows. */
function tryLink(from: string, to: string, expected = 'EMLINK'): boolean {
  try {
    linkSync(from, to);
    return true;
  } catch (error) {
    if (hasErrno(error, expected)) return false;
    throw error;
  }
}
