import { type FileHandle, open } from 'node:fs/promises';
import { hasErrno } from '../base/errors.ts';
import { closeSync, existsSync, isRefusal, openSync, statSync, tenancyOf } from '../base/guarded-fs.ts';
import { pathOf } from '../base/pin.ts';
import { sleep } from '../base/time.ts';
import { logFiles } from './log-file.ts';

const CHUNK_BYTES = 64 << 10;
const FOLLOW_POLL_MS = 100;

interface Cursor {
  file: FileHandle;
  inode: number;
  offset: number;
}

/**
 * A log's last `lines` lines, then with `follow` whatever is added, across rotations, until `signal` aborts.
 * `boundary` is given between the two.
 */
export async function* readLog(
  path: string,
  lines: number,
  follow: boolean,
  signal: AbortSignal,
  boundary?: Buffer,
): AsyncGenerator<Buffer> {
  yield* readFrom(await seekBack(path, lines), path, follow ? signal : AbortSignal.abort(), boundary);
}

/** Whatever is added to a log from now until `signal` aborts. */
export async function followLog(path: string, signal: AbortSignal): Promise<AsyncGenerator<Buffer>> {
  return readFrom(await seekBack(path, 0), path, signal);
}

async function* readFrom(
  start: Cursor | undefined,
  path: string,
  enough: AbortSignal,
  boundary?: Buffer,
): AsyncGenerator<Buffer> {
  let cursor = start;
  let pending = boundary;
  try {
    for (;;) {
      const last = enough.aborted;
      // Looked up first: once a file has a successor, nothing more is written to it.
      const successor = fileAfter(path, cursor?.inode);
      const chunk = cursor && (await readAt(cursor.file, cursor.offset, CHUNK_BYTES));
      if (cursor && chunk?.length) {
        cursor.offset += chunk.length;
        yield chunk;
      } else if (successor) {
        const next = await openCursor(successor.path);
        // If the files were rotated in between, this is not the one that was meant.
        const [kept, closed] = next?.inode === successor.inode ? [next, cursor] : [cursor, next];
        cursor = kept;
        await closed?.file.close();
      } else if (last) {
        return;
      } else {
        if (pending) yield pending;
        pending = undefined;
        await sleep(FOLLOW_POLL_MS, enough).catch(() => {});
      }
    }
  } finally {
    await cursor?.file.close();
  }
}

async function seekBack(path: string, lines: number): Promise<Cursor | undefined> {
  let newlines = lines + 1;
  let cursor: Cursor | undefined;
  for (const name of logFiles(path).reverse()) {
    const older = await openCursor(name);
    if (!older) continue;
    await cursor?.file.close();
    cursor = older;
    for (let end = (await older.file.stat()).size; end > 0; end -= CHUNK_BYTES) {
      const start = Math.max(0, end - CHUNK_BYTES);
      const chunk = await readAt(older.file, start, end - start);
      for (let index = chunk.length - 1; index >= 0; index--) {
        if (chunk[index] === 0x0a && --newlines === 0) return { ...older, offset: start + index + 1 };
      }
    }
  }
  return cursor;
}

/** The next newer file. For one that has been rotated away, that is the oldest. */
function fileAfter(path: string, inode: number | undefined): { path: string; inode: number } | undefined {
  const files = logFiles(path).flatMap((name) => {
    const stats = existsSync(name) ? statSync(name, { throwIfNoEntry: false }) : undefined;
    return stats?.isFile() ? [{ path: name, inode: stats.ino }] : [];
  });
  return files[files.findLastIndex((file) => file.inode === inode) + 1];
}

async function openCursor(path: string): Promise<Cursor | undefined> {
  try {
    const file = await openGuarded(path);
    return { file, inode: (await file.stat()).ino, offset: 0 };
  } catch (error) {
    if (hasErrno(error, 'ENOENT') || isRefusal(error)) return undefined;
    throw error;
  }
}

async function openGuarded(path: string): Promise<FileHandle> {
  if (!tenancyOf(path)) return open(path, 'r');
  const fd = openSync(path, 'r');
  return open(pathOf(fd), 'r').finally(() => closeSync(fd));
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}
