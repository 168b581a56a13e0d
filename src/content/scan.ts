import { createHash, type Hash, hash } from 'node:crypto';
import { relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import {
  createReadStream,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  type Stats,
  statSync,
} from '../base/guarded-fs.ts';
import { quoted } from '../base/text.ts';
import { pacer } from '../base/time.ts';
import { type DirectoryEntry, directoryEntry, type Entry, type FileEntry } from './manifest.ts';
import { isExecutable, isStamped } from './stamp.ts';
import { untouchedDependencies } from './untouched.ts';

/** Files whose hashes need not be computed again, as long as they keep their stamps. */
export interface Known {
  tree: DirectoryEntry;
  /** A file whose inode changed at or after this time is read again, even if its stamp was put back. */
  writtenBy: number;
  /** Directories, relative to the root, that nothing can have touched. They are not entered. */
  untouched?: string[];
  /** From `dependencyInodes`, for copies that a build may write to. Only those that it has written to are entered. */
  inodes?: Map<string, bigint | undefined>;
  /** Whether none of the app's own code has run since, so that files need no stamps. */
  undisturbed?: boolean;
}

const READ_AT_ONCE_BYTES = 1 << 20;

/**
 * The manifest of a directory. Links are recorded and never followed. For whatever has not been touched since it was
 * known, the result has the known entry itself.
 */
export async function scan(root: string, known?: Known, signal?: AbortSignal): Promise<DirectoryEntry> {
  const pace = pacer(signal);
  const writtenBy = known?.writtenBy ?? 0;
  const skipped = known
    ? [...(known.untouched ?? []), ...(await untouchedDependencies(root, known, signal))]
    : [];
  const untouched = new Set(skipped.map((path) => `${root}/${path}`));
  const isAsKnown = (stats: Stats, file: FileEntry): boolean =>
    stats.ctimeMs < writtenBy &&
    isExecutable(stats) === file.executable &&
    (known?.undisturbed ? stats.size === file.size : isStamped(stats, file));

  const scanDirectory = async (
    path: string,
    name: string,
    own: Stats,
    before?: Entry,
  ): Promise<DirectoryEntry> => {
    const expected = new Map(before?.type === 'directory' ? before.entries.map((e) => [e.name, e]) : []);
    const entries: Entry[] = [];
    for (const child of readdirSync(path)) {
      const below = `${path}/${child}`;
      const stats = lstatSync(below, { throwIfNoEntry: false });
      const prior = expected.get(child);
      if (!stats) throw unusable(relative(root, below), 'has a name that is not UTF-8, or vanished');
      if (stats.isDirectory()) {
        entries.push(prior && untouched.has(below) ? prior : await scanDirectory(below, child, stats, prior));
      } else if (stats.isSymbolicLink()) {
        const target = readlinkSync(below);
        entries.push(
          prior?.type === 'link' && prior.target === target ? prior : { type: 'link', name: child, target },
        );
      } else if (!stats.isFile()) {
        throw unusable(relative(root, below), 'is a socket, a pipe or a device');
      } else if (prior?.type === 'file' && isAsKnown(stats, prior)) {
        entries.push(prior);
      } else {
        const sha256 = await hashFile(below, stats.size, signal);
        entries.push({
          type: 'file',
          name: child,
          executable: isExecutable(stats),
          size: stats.size,
          sha256,
        });
      }
      const pause = pace();
      if (pause) await pause;
    }
    const same =
      entries.length === expected.size && entries.every((entry) => entry === expected.get(entry.name));
    return before?.type === 'directory' && same && own.ctimeMs < writtenBy
      ? before
      : directoryEntry(name, entries);
  };

  return scanDirectory(root, '', statSync(root), known?.tree);
}

export async function hashFile(path: string, size: number, signal?: AbortSignal): Promise<string> {
  if (size <= READ_AT_ONCE_BYTES) return hash('sha256', readFileSync(path));
  return (await hashSoFar(path, signal)).digest('hex');
}

/** For a file that more bytes may be added to. */
export async function hashSoFar(path: string, signal?: AbortSignal): Promise<Hash> {
  const sum = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: READ_AT_ONCE_BYTES, signal })) {
    sum.update(chunk as Buffer);
  }
  return sum;
}

/** The hash of a file's or a directory's contents, or undefined where there is neither. */
export async function hashOfPath(path: string): Promise<string | undefined> {
  const stats = ifExists(() => statSync(path));
  if (stats?.isDirectory()) return (await scan(path)).sha256;
  return stats?.isFile() ? hashFile(path, stats.size) : undefined;
}

function unusable(path: string, why: string): GearError {
  return new GearError(
    'build_failed',
    `${quoted(path)} ${why}.`,
    'A deployment holds only files, directories and links. Remove or rename it.',
  );
}
