import { openSync } from 'node:fs';
import { basename, dirname } from 'node:path';

const LONGEST_SOCKET_PATH = 107;
const openDirectories = new Map<string, number>();

/** A name for the Unix socket at `path` that fits the kernel's limit, however deep the home is. */
export function socketPath(path: string): string {
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return path;
  const directory = dirname(path);
  const fd = openDirectories.get(directory) ?? openSync(directory, 'r');
  openDirectories.set(directory, fd);
  return `/proc/self/fd/${fd}/${basename(path)}`;
}
