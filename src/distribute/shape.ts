import { createHash } from 'node:crypto';
import type { DirectoryEntry } from '../content/manifest.ts';

const shapes = new WeakMap<DirectoryEntry, string | undefined>();

/**
 * Stands for the empty directories at and below a directory, which its hash leaves out and an app may yet write to.
 * Undefined where there are none.
 */
export function shapeOf(directory: DirectoryEntry): string | undefined {
  if (shapes.has(directory)) return shapes.get(directory);
  const below = directory.entries
    .filter((entry): entry is DirectoryEntry => entry.type === 'directory' && shapeOf(entry) !== undefined)
    .map((entry) => `${entry.name}\0${shapeOf(entry)}\0`);
  const plain = below.length === 0 && directory.entries.length > 0;
  shapes.set(
    directory,
    plain ? undefined : createHash('sha256').update(below.join('')).digest('hex').slice(0, 16),
  );
  return shapes.get(directory);
}
