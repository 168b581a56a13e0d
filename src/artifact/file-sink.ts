import { createHash, hash } from 'node:crypto';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import type { FileEntry } from '../content/manifest.ts';
import type { FileStore } from '../content/store.ts';

export interface FileSink {
  write(bytes: Buffer): void;
  close(): void;
}

/** Runs a write, unless the disk is full or becomes so. */
export type OnDisk = <T>(write: () => T) => T | undefined;

const MOST_HELD_BYTES = 1 << 20;

/**
 * Writes a new file, and fills in its hash. With a `store`, the file ends as a link to that, and a small one which is
 * there already is never written. Whether it is executable need only be known by the first bytes.
 */
export function fileSink(
  path: string,
  file: FileEntry,
  store: FileStore | undefined,
  onDisk: OnDisk,
): FileSink {
  const mode = (): number => (file.executable ? 0o755 : 0o644);
  if (file.size <= MOST_HELD_BYTES) {
    const chunks: Buffer[] = [];
    const close = (): void => {
      const bytes = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
      file.sha256 = hash('sha256', bytes);
      onDisk(() =>
        store ? store.place(bytes, file, path) : writeFileSync(path, bytes, { flag: 'wx', mode: mode() }),
      );
    };
    return { write: (bytes) => void chunks.push(bytes), close };
  }
  const sum = createHash('sha256');
  let fd: number | undefined;
  return {
    write(bytes) {
      sum.update(bytes);
      // Created only now that its mode is known: a later chmod would pass over the umask.
      onDisk(() => writeFileSync((fd ??= openSync(path, 'wx', mode())), bytes));
    },
    close() {
      file.sha256 = sum.digest('hex');
      if (fd === undefined) return;
      closeSync(fd);
      onDisk(() => store?.add(path, file));
    },
  };
}
