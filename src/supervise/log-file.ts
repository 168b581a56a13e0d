import {
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  renameSync,
  type Stats,
  statSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { ifExists } from '../base/files.ts';

const LOG_FILE_BYTES = 8 << 20;

/** An app's log files, oldest first. */
export function logFiles(path: string): string[] {
  return [`${path}.2`, `${path}.1`, path];
}

/** Appends whole lines, and moves a full file aside. Lines that cannot be written are dropped. */
export function appendToLog(path: string, lines: Buffer): void {
  try {
    const fd = openLog(path);
    try {
      writeFileSync(fd, lines);
      if (fstatSync(fd).size >= LOG_FILE_BYTES) rotate(path);
    } finally {
      closeSync(fd);
    }
  } catch {
    // The disk is full or the gear is gone. Either way, the app must not be made to wait.
  }
}

/** An isolated app owns the directory, and may have put a link or a pipe in the log's place. That is removed. */
function openLog(path: string): number {
  if (statSync(dirname(path)).uid === process.geteuid?.()) return openSync(path, 'a', 0o600);
  const { O_WRONLY, O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK } = constants;
  // A read-only file may be one of the store's, moved here from a deployment.
  const isPlain = (stats: Stats): boolean => stats.isFile() && (stats.mode & 0o200) !== 0;
  const before = lstatSync(path, { throwIfNoEntry: false });
  if (before && !isPlain(before)) unlinkSync(path);
  const fd = openSync(path, O_WRONLY | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, 0o600);
  if (isPlain(fstatSync(fd))) return fd;
  closeSync(fd);
  throw new Error('The log was swapped just now.');
}

function rotate(path: string): void {
  logFiles(path).reduce((older, newer) => {
    ifExists(() => renameSync(newer, older));
    return newer;
  });
}
