import { createHash } from 'node:crypto';
import { readIfExists } from '../base/files.ts';
import type { DirectoryEntry } from './manifest.ts';

// A manifest has an entry for every file. Checking one hash is far quicker than checking each entry's shape.
const HEADER = 'gearshift-manifest 1';

export function manifestText(tree: DirectoryEntry): string {
  const body = JSON.stringify(tree);
  return `${headerFor(body)}\n${body}`;
}

/** Undefined if the file is missing or damaged. */
export function readManifest(path: string): DirectoryEntry | undefined {
  const bytes = readIfExists(path);
  if (!bytes) return undefined;
  const split = bytes.indexOf('\n');
  const body = bytes.subarray(split + 1);
  if (bytes.toString('latin1', 0, Math.max(split, 0)) !== headerFor(body)) return undefined;
  return JSON.parse(body.toString()) as DirectoryEntry;
}

function headerFor(body: string | Buffer): string {
  return `${HEADER} ${createHash('sha256').update(body).digest('hex')}`;
}
