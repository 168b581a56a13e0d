import { createHash } from 'node:crypto';
import { closeSync, openSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Job } from '../base/progress.ts';
import { pacer } from '../base/time.ts';
import { type DirectoryEntry, type FileEntry, walk } from '../content/manifest.ts';
import { hashFile, hashSoFar } from '../content/scan.ts';
import { type FileStore, storedName } from '../content/store.ts';
import { brokenOff, type Conversation } from './conversation.ts';
import { directoriesOf } from './directories.ts';
import { changed } from './offer.ts';

const FILES_AT_ONCE = 2000;
const REPORT_EVERY_MS = 250;

export interface Lacking {
  path: string;
  file: FileEntry;
  /** Where its bytes gather, and how many an earlier transfer left there. */
  partial: string;
  offset: number;
}

/**
 * The files of `tree` that the store lacks. What an interrupted transfer stored was never flushed to the disk, so a
 * file counts unread only if it is in one of the `sealed` manifests.
 */
export async function lackingFiles(
  tree: DirectoryEntry,
  sealed: DirectoryEntry[],
  store: FileStore,
  arriving: string,
  signal: AbortSignal,
): Promise<Lacking[]> {
  const pace = pacer(signal);
  const trusted = new Set<string>();
  for (const manifest of sealed)
    for (const { entries } of directoriesOf(manifest).values())
      for (const entry of entries) if (entry.type === 'file') trusted.add(entry.sha256);
  const seen = new Set<string>();
  const lacking: Lacking[] = [];
  for (const [path, file] of walk(tree, '')) {
    if (file.type !== 'file') continue;
    const name = storedName(file);
    if (seen.has(name)) continue;
    seen.add(name);
    await pace();
    const stored = store.pathIfStored(file);
    if (stored && (trusted.has(file.sha256) || (await hashFile(stored, file.size, signal)) === file.sha256))
      continue;
    const partial = join(arriving, name);
    const size = statSync(partial, { throwIfNoEntry: false })?.size ?? 0;
    lacking.push({ path: path.slice(1), file, partial, offset: size <= file.size ? size : 0 });
  }
  return lacking;
}

export function bytesToFetch(lacking: Lacking[]): number {
  return lacking.reduce((sum, { file, offset }) => sum + file.size - offset, 0);
}

/** Each file enters the store as soon as its hash is right, so a transfer that breaks off loses nothing. */
export async function fetchFiles(
  talk: Conversation,
  id: string,
  lacking: Lacking[],
  store: FileStore,
  { report, signal }: Job,
): Promise<void> {
  const pace = pacer(signal);
  const total = bytesToFetch(lacking);
  const again: Lacking[] = [];
  let [done, reported] = [0, performance.now()];
  let piece: Buffer = Buffer.alloc(0);
  for (const [index, item] of lacking.entries()) {
    if (index % FILES_AT_ONCE === 0)
      await talk.say({
        files: lacking.slice(index, index + FILES_AT_ONCE).map(({ file, offset }) => [file.sha256, offset]),
      });
    const { path, file, partial, offset } = item;
    const hash = offset > 0 ? await hashSoFar(partial, signal) : createHash('sha256');
    const fd = openSync(partial, offset > 0 ? 'a' : 'w', 0o600);
    try {
      for (let left = file.size - offset; left > 0; ) {
        const bytes = piece.length > 0 ? piece : await talk.read();
        if (!bytes) throw brokenOff();
        const own = bytes.subarray(0, left);
        piece = bytes.subarray(own.length);
        writeFileSync(fd, own);
        hash.update(own);
        left -= own.length;
        done += own.length;
        await pace();
        if (performance.now() - reported < REPORT_EVERY_MS) continue;
        reported = performance.now();
        report({ type: 'transfer', done, total });
      }
    } finally {
      closeSync(fd);
    }
    if (hash.digest('hex') === file.sha256) {
      store.take(partial, file);
      continue;
    }
    rmSync(partial);
    if (offset === 0) throw changed(path, id);
    again.push({ ...item, offset: 0 });
  }
  // The fault may have been in the part that was here already.
  if (again.length > 0) await fetchFiles(talk, id, again, store, { report, signal });
}
