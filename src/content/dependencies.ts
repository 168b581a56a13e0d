import { type DirectoryEntry, directoryEntry, type Entry } from './manifest.ts';

/** A cartridge puts this file in a directory of the repository that holds its installed packages, such as vendor/. */
export const DEPENDENCY_MARK = '.gearshift-dependencies';

/**
 * The dependency directories of a deployment, by path: those in `dependencies/`, and each outermost one that is named
 * `node_modules` or has the mark.
 */
export function dependencyRoots(directory: DirectoryEntry, prefix = ''): Map<string, DirectoryEntry> {
  const roots = new Map<string, DirectoryEntry>();
  for (const entry of directory.entries) {
    if (entry.type !== 'directory') continue;
    const path = `${prefix}${entry.name}`;
    const isMarked = prefix !== '' && entry.entries.some(({ name }) => name === DEPENDENCY_MARK);
    if (entry.name === 'node_modules' || prefix === 'dependencies/' || isMarked) roots.set(path, entry);
    else for (const root of dependencyRoots(entry, `${path}/`)) roots.set(...root);
  }
  return roots;
}

/** A manifest without them. */
export function besideDependencies(tree: DirectoryEntry): DirectoryEntry {
  const roots = dependencyRoots(tree);
  const within = ({ name, entries }: DirectoryEntry, prefix: string): DirectoryEntry =>
    directoryEntry(
      name,
      entries
        .filter((entry) => !roots.has(prefix + entry.name))
        .map((entry) => (entry.type === 'directory' ? within(entry, `${prefix}${entry.name}/`) : entry)),
    );
  return within(tree, '');
}

/** A manifest cut down to the directories at `paths` and their parents. */
export function subtree(directory: DirectoryEntry, paths: string[]): DirectoryEntry {
  const kept = directory.entries.flatMap((entry): Entry[] => {
    if (paths.includes(entry.name)) return [entry];
    const below = paths
      .filter((path) => path.startsWith(`${entry.name}/`))
      .map((path) => path.slice(entry.name.length + 1));
    return entry.type === 'directory' && below.length > 0 ? [subtree(entry, below)] : [];
  });
  return directoryEntry(directory.name, kept);
}

export function dependencyTree(root: DirectoryEntry): DirectoryEntry {
  return subtree(root, [...dependencyRoots(root).keys()]);
}
