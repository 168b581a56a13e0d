import { join } from 'node:path';
import { readdirSync } from './guarded-fs.ts';

/**
 * Yields the files below `start`, by their paths from `top`, those nearest to `start` first. It skips links, hidden
 * names and the directories whose path matches `skipped`.
 */
export function* filesBelow(top: string, start: string, skipped: RegExp): Generator<string> {
  const folders = [start];
  for (const folder of folders) {
    const entries = readdirSync(join(top, folder), { withFileTypes: true });
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      if (entry.name.startsWith('.') && entry.name !== '.well-known') continue;
      const name = folder ? `${folder}/${entry.name}` : entry.name;
      if (entry.isFile()) yield name;
      else if (entry.isDirectory() && !skipped.test(name)) folders.push(name);
    }
  }
}
