import { createHash } from 'node:crypto';
import { readIfExists } from '../base/files.ts';
import { entriesJson, parseLazily } from './lazy-manifest.ts';
import type { DirectoryEntry } from './manifest.ts';

// A manifest has an entry for every file. Checking one hash is far quicker than checking each entry's shape.
const HEADER = 'gearshift-manifest 1\n';

const PIECE_CHARACTERS = 256 << 10;
const ENTRIES_AT_ONCE = 2000;

/** The text of a manifest in pieces, so that a large one is never in memory whole. Its hash is the last line. */
export function* manifestText(tree: DirectoryEntry): Generator<string> {
  const hash = createHash('sha256');
  let piece = HEADER;
  for (const part of jsonParts(tree)) {
    piece += part;
    if (piece.length < PIECE_CHARACTERS) continue;
    hash.update(piece);
    yield piece;
    piece = '';
  }
  yield `${piece}\n${hash.update(piece).digest('hex')}`;
}

/** Undefined if the file is missing or damaged. `lazily` is quicker where few of its directories will be entered. */
export function readManifest(path: string, how?: 'lazily'): DirectoryEntry | undefined {
  const bytes = readIfExists(path);
  if (!bytes) return undefined;
  const body = bytes.subarray(0, Math.max(bytes.lastIndexOf('\n'), 0));
  const whole = bytes.toString('latin1', body.length + 1) === createHash('sha256').update(body).digest('hex');
  if (!whole || body.toString('latin1', 0, HEADER.length) !== HEADER) return undefined;
  if (how === 'lazily') return parseLazily(body.subarray(HEADER.length));
  return JSON.parse(body.toString('utf8', HEADER.length)) as DirectoryEntry;
}

function* jsonParts(directory: DirectoryEntry): Generator<string> {
  const { type, name, sha256 } = directory;
  const head = `${JSON.stringify({ type, name, sha256 }).slice(0, -1)},"entries":`;
  const unchanged = entriesJson(directory);
  if (unchanged) {
    yield `${head}${unchanged.toString()}}`;
    return;
  }
  yield `${head}[`;
  for (const [index, entry] of directory.entries.entries()) {
    if (index > 0) yield ',';
    if (entry.type === 'directory' && countOf(entry) > ENTRIES_AT_ONCE) yield* jsonParts(entry);
    else yield JSON.stringify(entry);
  }
  yield ']}';
}

/** A directory whose JSON is at hand counts as too large, so that it is not parsed only to be written again. */
function countOf(directory: DirectoryEntry): number {
  if (entriesJson(directory)) return Infinity;
  const { entries } = directory;
  return entries.reduce(
    (sum, entry) => sum + (entry.type === 'directory' ? countOf(entry) : 0),
    entries.length,
  );
}
