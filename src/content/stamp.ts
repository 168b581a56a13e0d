import type { Stats } from 'node:fs';
import type { FileEntry } from './manifest.ts';

const YEAR_2001 = 978_307_200;
export const LATEST_STAMP = YEAR_2001 + 16 ** 7;

/**
 * The modification time, in seconds, that we give a dependency file. It is derived from the contents, so a
 * file that still has it has not been written to, and an ETag made of size and time stays right.
 */
export function stampOf(file: FileEntry): number {
  return YEAR_2001 + Number.parseInt(file.sha256.slice(0, 7), 16);
}

export function isStamped(stats: Stats, file: FileEntry): boolean {
  return stats.size === file.size && stats.mtimeMs === stampOf(file) * 1000;
}

export function isExecutable(stats: Stats): boolean {
  return (stats.mode & 0o100) !== 0;
}
