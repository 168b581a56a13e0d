import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { copyFile, copyFileSync } from '../base/guarded-copy.ts';
import {
  chmodSync,
  closeSync,
  constants,
  fchmodSync,
  futimesSync,
  openSync,
  readFileSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from '../base/guarded-fs.ts';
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
      return stampCopy(to, mode, stamp);
    }
    // Without reflinks, reading and writing a small file takes half the time of copyFile.
    const cloned = this.#reflinks && this.#clone(from, to);
    if (cloned) return stampCopy(to, mode, stamp);
    const fd = openSync(to, 'wx');
    try {
      writeFileSync(fd, readFileSync(from));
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

function stampCopy(path: string, mode: number, stamp: number): void {
  chmodSync(path, mode);
  utimesSync(path, stamp, stamp);
}
