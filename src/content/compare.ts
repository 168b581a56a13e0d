import { lstatSync, readdirSync, readlinkSync } from '../base/guarded-fs.ts';
import { pacer } from '../base/time.ts';
import type { DirectoryEntry, Entry } from './manifest.ts';
import { hashFile } from './scan.ts';
import { isExecutable } from './stamp.ts';

export interface Difference {
  path: string;
  change: 'missing' | 'added' | 'contents' | 'mode' | 'target' | 'type';
}

/** How the files at `root` differ from a manifest. Every file is read: no time or stamp is trusted. */
export async function compare(
  tree: DirectoryEntry,
  root: string,
  isExpected: (path: string) => boolean,
  signal?: AbortSignal,
): Promise<Difference[]> {
  const pace = pacer(signal);
  const differences: Difference[] = [];

  const compareDirectory = async ({ entries }: DirectoryEntry, prefix: string): Promise<void> => {
    const listed = new Set(entries.map(({ name }) => name));
    for (const name of readdirSync(`${root}/${prefix}`)) {
      if (!listed.has(name) && !isExpected(prefix + name))
        differences.push({ path: prefix + name, change: 'added' });
    }
    for (const entry of entries) {
      const change = await changeOf(entry, prefix + entry.name);
      if (change) differences.push({ path: prefix + entry.name, change });
      await pace();
    }
  };

  const changeOf = async (entry: Entry, path: string): Promise<Difference['change'] | undefined> => {
    const file = `${root}/${path}`;
    const stats = lstatSync(file, { throwIfNoEntry: false });
    if (!stats) return 'missing';
    if (entry.type === 'directory') {
      if (!stats.isDirectory()) return 'type';
      await compareDirectory(entry, `${path}/`);
      return undefined;
    }
    if (entry.type === 'link') {
      if (!stats.isSymbolicLink()) return 'type';
      return readlinkSync(file) === entry.target ? undefined : 'target';
    }
    if (!stats.isFile()) return 'type';
    if (stats.size !== entry.size || (await hashFile(file, stats.size, signal)) !== entry.sha256)
      return 'contents';
    return isExecutable(stats) === entry.executable ? undefined : 'mode';
  };

  await compareDirectory(tree, '');
  return differences.sort((a, b) => (a.path < b.path ? -1 : 1));
}
