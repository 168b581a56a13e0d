import { hash } from 'node:crypto';

export interface FileEntry {
  type: 'file';
  name: string;
  executable: boolean;
  size: number;
  sha256: string;
}

export interface LinkEntry {
  type: 'link';
  name: string;
  target: string;
}

export interface DirectoryEntry {
  type: 'directory';
  name: string;
  /** The hash of this directory's listing, so two trees are compared without descending into equal parts. */
  sha256: string;
  entries: Entry[];
}

export type Entry = FileEntry | LinkEntry | DirectoryEntry;

const EMPTY = hash('sha256', '');

export function directoryEntry(name: string, entries: Entry[]): DirectoryEntry {
  const sorted = entries.toSorted((a, b) => (a.name < b.name ? -1 : 1));
  return { type: 'directory', name, sha256: hashListing('sha256', sorted), entries: sorted };
}

/** The id of a deployment whose top directory is `root`. */
export function contentId(root: DirectoryEntry): string {
  return hashListing('sha1', root.entries);
}

export function shortId(id: string): string {
  return id.slice(0, 8);
}

/** Every entry below `directory`, parents first, with its path. */
export function* walk(directory: DirectoryEntry, path: string): Generator<[string, Entry]> {
  // With a stack of its own: nested generators would pass each entry up through every level.
  const open = [{ path, entries: directory.entries, next: 0 }];
  for (let level = open.at(-1); level; level = open.at(-1)) {
    const entry = level.entries[level.next++];
    if (!entry) {
      open.pop();
      continue;
    }
    const below = `${level.path}/${entry.name}`;
    yield [below, entry];
    if (entry.type === 'directory') open.push({ path: below, entries: entry.entries, next: 0 });
  }
}

// No name or link target can hold a NUL, so the listing has one reading. Empty directories do not count:
// git and many archivers drop them.
function hashListing(algorithm: string, entries: Entry[]): string {
  let listing = '';
  for (const entry of entries) {
    if (entry.type === 'link') listing += `l\0${entry.name}\0${entry.target}\0`;
    else if (entry.type === 'file')
      listing += `${entry.executable ? 'x' : 'f'}\0${entry.name}\0${entry.sha256}\0`;
    else if (entry.sha256 !== EMPTY) listing += `d\0${entry.name}\0${entry.sha256}\0`;
  }
  return hash(algorithm, listing);
}
