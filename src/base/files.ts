import { open, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, isAbsolute, relative } from 'node:path';
import { hasErrno } from './errors.ts';
import {
  closeSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  symlinkSync,
} from './guarded-fs.ts';

/**
 * After a crash or a power cut the file holds either its old text or the new one. One writer at a time.
 * In a directory that others write to, `wx` keeps it from following a link of theirs.
 */
export async function writeAtomic(
  path: string,
  text: string | Iterable<string>,
  mode = 0o600,
  flags: 'w' | 'wx' = 'w',
): Promise<void> {
  const aside = `${path}.tmp`;
  try {
    if (flags === 'wx') await rm(aside, { force: true });
    const file = await open(aside, flags, mode);
    try {
      await writeFile(file, text);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(aside, path);
  } catch (error) {
    await rm(aside, { force: true });
    throw error;
  }
  await syncDirectory(dirname(path));
}

/** Removes what a crash left of a `writeAtomic` or a `swapLink`. */
export function removeAside(path: string): void {
  rmSync(`${path}.tmp`, { force: true });
}

export function writeJson(path: string, value: unknown): Promise<void> {
  return writeAtomic(path, jsonText(value));
}

export function jsonText(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`;
}

export async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  try {
    await directory.sync();
  } finally {
    await directory.close();
  }
}

/** Points `path` at `target` with no moment at which it is missing. */
export function swapLink(path: string, target: string): void {
  const aside = `${path}.tmp`;
  removeAside(path);
  symlinkSync(target, aside);
  renameSync(aside, path);
}

/** Runs a file system call, and gives undefined where its path does not exist. */
export function ifExists<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    if (hasErrno(error, 'ENOENT', 'ENOTDIR')) return undefined;
    throw error;
  }
}

export function readIfExists(path: string): Buffer | undefined {
  return ifExists(() => readFileSync(path));
}

/** Up to `bytes` from the start of a file. */
export function readHead(path: string, bytes: number): Buffer {
  const fd = openSync(path, 'r');
  try {
    const head = Buffer.alloc(bytes);
    return head.subarray(0, readSync(fd, head));
  } finally {
    closeSync(fd);
  }
}

/** Whether a file that begins with these bytes is a Linux program or library. */
export function isElf(head: Buffer): boolean {
  return head.toString('latin1', 0, 4) === '\x7fELF';
}

/** Compares the paths as written: resolve links first where they matter. */
export function isInside(root: string, path: string): boolean {
  const way = relative(root, path);
  return way !== '..' && !way.startsWith('../') && !isAbsolute(way);
}
