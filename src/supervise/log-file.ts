import { closeSync, fstatSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { ifExists } from '../base/files.ts';

const LOG_FILE_BYTES = 8 << 20;

/** An app's log files, oldest first. */
export function logFiles(path: string): string[] {
  return [`${path}.2`, `${path}.1`, path];
}

/** Appends whole lines, and moves a full file aside. Lines that cannot be written are dropped. */
export function appendToLog(path: string, lines: Buffer): void {
  try {
    const fd = openSync(path, 'a', 0o600);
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

function rotate(path: string): void {
  logFiles(path).reduce((older, newer) => {
    ifExists(() => renameSync(newer, older));
    return newer;
  });
}
