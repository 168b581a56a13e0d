import { randomUUID } from 'node:crypto';
import { statfsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { GearError, type Space } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { mkdirSync, readdirSync, renameSync, statSync, writeFileSync } from '../base/guarded-fs.ts';
import { hasTenants } from '../base/tenancy.ts';
import { sleep } from '../base/time.ts';
import { LATEST_STAMP } from './stamp.ts';

/** Flushes the file system that holds `path`: one call, where syncing each file would be thousands. */
export async function flushFileSystem(path: string): Promise<void> {
  const { failed, stderr } = await execa('sync', ['--file-system', path], { reject: false });
  if (failed) {
    throw new GearError(
      'no_space',
      `Could not write to the disk: ${stderr}`,
      'Check the disk and its free space.',
    );
  }
}

const FLUSH_EVERY_MS = 300;

/**
 * Has the disk keep up with `start`'s work, so that the flush which must follow it finds little to do. The work may
 * call `hurry` when it has written its last.
 */
export async function flushMeanwhile<T>(path: string, start: (hurry: () => void) => Promise<T>): Promise<T> {
  const over = new AbortController();
  let hurry = (): void => {};
  const hurried = new Promise<'last'>((resolve) => (hurry = () => resolve('last')));
  const work = start(hurry);
  const keepUp = async (): Promise<void> => {
    for (let turn; turn !== 'last'; await flushFileSystem(path))
      turn = await Promise.race([sleep(FLUSH_EVERY_MS, over.signal), hurried]);
  };
  let failure: unknown;
  const flushing = keepUp().catch((error: unknown) => (failure = error));
  await Promise.allSettled([work.finally(() => over.abort()), flushing]);
  const result = await work;
  if (failure instanceof GearError) throw failure;
  return result;
}

const BLOCK_BYTES = 512;

/** The disk that these paths take together, with each hard-linked file counted once. */
export async function diskUsage(paths: string[], of: keyof Space = 'bytes'): Promise<number> {
  if (paths.length === 0) return 0;
  // The du of uutils counts a file again for each of the paths that has a link to it, so this uses find.
  // Files may vanish under it, which only makes the sum smaller.
  const { stdout } = await execa('find', [...paths, '-printf', '%b %D %i\\n'], { reject: false });
  const files = new Set(stdout.split('\n').filter(Boolean));
  if (of === 'files') return files.size;
  return [...files].reduce((bytes, file) => bytes + Number.parseInt(file, 10) * BLOCK_BYTES, 0);
}

/** Whether the files below `root` are all still read-only and stamped. find(1) does this in a third of our time. */
export async function allUntouched(root: string): Promise<boolean> {
  const touched = ['(', '-newermt', `@${LATEST_STAMP}`, '-o', '-perm', '/222', ')'];
  const { stdout } = await execa('find', [root, '-type', 'f', ...touched, '-print', '-quit']);
  return stdout === '';
}

export function freeSpace(path: string): Space {
  const { bavail, bsize, files, ffree } = statfsSync(path);
  // File systems that make inodes as they go report none.
  return { bytes: bavail * bsize, files: files === 0 ? Infinity : ffree };
}

/**
 * A time after every change so far, and not after any to come. The kernel stamps files with a clock that ticks every
 * few milliseconds, so this writes to `clock` until it has. Where it ticks more rarely, the latest changes count as later.
 */
export function fileSystemNow(clock: string): number {
  const read = (): number => {
    writeFileSync(clock, '\n');
    return statSync(clock).ctimeMs;
  };
  mkdirSync(dirname(clock), { recursive: true });
  const [first, deadline] = [read(), performance.now() + 12];
  for (;;) {
    const now = read();
    if (now !== first || performance.now() > deadline) return now;
  }
}

/** Takes a tree out of its place at once. `emptyTrash` does the slow part later. */
export function discard(path: string, trash: string): void {
  mkdirSync(trash, { recursive: true });
  ifExists(() => renameSync(path, join(trash, randomUUID())));
}

/** Returns whether there was any. */
export async function emptyTrash(trash: string, signal?: AbortSignal): Promise<boolean> {
  const names = ifExists(() => readdirSync(trash)) ?? [];
  for (const name of names) await removeTree(join(trash, name), signal);
  return names.length > 0;
}

/** Follows no link. Builds leave read-only directories (Go's module cache), which must be opened up first. */
export async function removeTree(path: string, signal?: AbortSignal): Promise<void> {
  const remove = () => execa('rm', ['-rf', '--one-file-system', '--', path], { cancelSignal: signal });
  try {
    await remove();
  } catch {
    signal?.throwIfAborted();
    // An isolating agent is root, which needs no opening up, and an app could divert the chmod with a link.
    if (!hasTenants())
      await execa(
        'find',
        [path, '-xdev', '-type', 'd', '!', '-perm', '-700', '-exec', 'chmod', 'u+rwx', '{}', ';'],
        { reject: false },
      );
    await remove();
  }
}
