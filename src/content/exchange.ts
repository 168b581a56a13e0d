import { renameSync } from '../base/guarded-fs.ts';
import { type DirectoryEntry, directoryEntry, type Entry } from './manifest.ts';

// A scan gives back the very entries of what it knew, where it finds that nothing has touched them.

/** The part of `tree` that is not untouched since `known`, or the other way round. */
export function withoutCommon(tree: DirectoryEntry, known: DirectoryEntry): DirectoryEntry {
  const others = byName(known);
  const rest = tree.entries.flatMap((entry): Entry[] => {
    const other = others.get(entry.name);
    if (other === entry) return [];
    return [entry.type === 'directory' && other?.type === 'directory' ? withoutCommon(entry, other) : entry];
  });
  return directoryEntry(tree.name, rest);
}

/** Swaps whatever is untouched between two places. It is not atomic, so both must be of no worth after a crash. */
export function exchangeCommon(
  tree: DirectoryEntry,
  root: string,
  known: DirectoryEntry,
  knownRoot: string,
): void {
  const aside = `${knownRoot}.aside`;
  const exchange = (directory: DirectoryEntry, knownDirectory: DirectoryEntry, prefix: string): void => {
    const others = byName(knownDirectory);
    for (const entry of directory.entries) {
      const [other, path] = [others.get(entry.name), `${prefix}/${entry.name}`];
      if (other === entry) {
        renameSync(root + path, aside);
        renameSync(knownRoot + path, root + path);
        renameSync(aside, knownRoot + path);
      } else if (entry.type === 'directory' && other?.type === 'directory') exchange(entry, other, path);
    }
  };
  exchange(tree, known, '');
}

function byName({ entries }: DirectoryEntry): Map<string, Entry> {
  return new Map(entries.map((entry) => [entry.name, entry]));
}
