import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { ifExists } from '../base/files.ts';
import { lstatSync } from '../base/guarded-fs.ts';
import { dependencyRoots } from './dependencies.ts';
import type { DirectoryEntry } from './manifest.ts';
import { LATEST_STAMP } from './stamp.ts';

/** The inode number of each dependency directory of `tree` at `root`, by its path. */
export function dependencyInodes(root: string, tree: DirectoryEntry): Map<string, bigint | undefined> {
  return new Map([...dependencyRoots(tree).keys()].map((path) => [path, inodeOf(join(root, path))]));
}

/**
 * The largest directories among the dependencies of `tree` in which nothing has changed since `writtenBy`, by their paths
 * from `root`. A build leaves nearly all of them alone, and find(1) shows that several times faster than a scan.
 */
export async function untouchedDependencies(
  root: string,
  {
    tree,
    writtenBy,
    inodes,
  }: { tree: DirectoryEntry; writtenBy: number; inodes?: Map<string, bigint | undefined> },
  signal?: AbortSignal,
): Promise<string[]> {
  // The contents of a directory keep their times when it is renamed. So it must be the very one that was laid out.
  const roots = [...(inodes ? dependencyRoots(tree) : [])].filter(
    ([path]) => inodes?.get(path) !== undefined && inodeOf(join(root, path)) === inodes.get(path),
  );
  const changed = roots.length > 0 && (await changedSince(root, writtenBy, signal));
  if (!changed) return [];
  const holders = new Set<string>();
  for (const path of changed)
    for (let above = dirname(path); !holders.has(above); above = dirname(above)) holders.add(above);
  const within = ([path, { entries }]: [string, DirectoryEntry]): string[] =>
    entries.flatMap((entry) => {
      const below = `${path}/${entry.name}`;
      if (entry.type !== 'directory' || changed.has(below)) return [];
      return holders.has(below) ? within([below, entry]) : [below];
    });
  return roots.flatMap(within);
}

/** Undefined if that cannot be told. find follows no link, so it is safe among an isolated app's files. */
async function changedSince(
  root: string,
  time: number,
  signal?: AbortSignal,
): Promise<Set<string> | undefined> {
  // A file that was written after the clock was set back has still lost its stamp.
  const unstamped = ['-type', 'f', '-newermt', `@${LATEST_STAMP}`];
  const changed = ['(', '-newerct', `@${((time - 1) / 1000).toFixed(3)}`, '-o', ...unstamped, ')'];
  const { stdout, failed } = await execa('find', [root, ...changed, '-printf', '%P\\0'], {
    cancelSignal: signal,
    reject: false,
  });
  return failed ? undefined : new Set(stdout.split('\0'));
}

function inodeOf(path: string): bigint | undefined {
  const stats = ifExists(() => lstatSync(path, { bigint: true }));
  return stats?.isDirectory() ? stats.ino : undefined;
}
