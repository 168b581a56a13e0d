import type { DirectoryEntry } from '../content/manifest.ts';

/** Every directory of a tree by its path, which is "" for the top. It makes nothing for a file, as `walk` does. */
export function directoriesOf(tree: DirectoryEntry): Map<string, DirectoryEntry> {
  const directories = new Map([['', tree]]);
  // A map's iterator also visits what is added on the way.
  for (const [path, { entries }] of directories)
    for (const entry of entries)
      if (entry.type === 'directory') directories.set(`${path}/${entry.name}`, entry);
  return directories;
}
