import { randomUUID } from 'node:crypto';
import {
  chmodSync,
  closeSync,
  constants,
  copyFileSync,
  fchmodSync,
  futimesSync,
  openSync,
  readFileSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { chmod, copyFile, utimes } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { FileEntry } from './manifest.ts';
import { stampOf } from './stamp.ts';

const COPY_AT_ONCE_BYTES = 1 << 20;

/** Makes a file that may be a link to the store one of its own, before it is edited in place. */
export function detach(path: string): void {
  const stats = statSync(path);
  if (stats.nlink === 1) return;
  const aside = join(dirname(path), randomUUID());
  copyFileSync(path, aside);
  chmodSync(aside, stats.mode | 0o200);
  renameSync(aside, path);
}

/** Copies files within one file system, each to a new file with its stamp. */
export class Copier {
  #reflinks = true;

  async copy(from: string, to: string, file: FileEntry, mode: number): Promise<void> {
    const stamp = stampOf(file);
    if (file.size > COPY_AT_ONCE_BYTES) {
      await copyFile(from, to, constants.COPYFILE_FICLONE);
      await Promise.all([chmod(to, mode), utimes(to, stamp, stamp)]);
      return;
    }
    // Without reflinks, reading and writing a small file takes half the time of copyFile.
    const cloned = this.#reflinks && this.#clone(from, to);
    const fd = openSync(to, cloned ? 'r' : 'wx');
    try {
      if (!cloned) writeFileSync(fd, readFileSync(from));
      fchmodSync(fd, mode);
      futimesSync(fd, stamp, stamp);
    } finally {
      closeSync(fd);
    }
  }

  #clone(from: string, to: string): boolean {
    try {
      copyFileSync(from, to, constants.COPYFILE_FICLONE_FORCE);
    } catch {
      // File systems say that they have no reflinks in many ways. Any other cause fails the plain copy too.
      this.#reflinks = false;
    }
    return this.#reflinks;
  }
}
