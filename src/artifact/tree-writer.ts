import { closeSync, mkdirSync, openSync, readSync, unlinkSync } from 'node:fs';
import { isDiskFull } from '../base/errors.ts';
import { quoted } from '../base/text.ts';
import type { FileEntry } from '../content/manifest.ts';
import type { FileStore } from '../content/store.ts';
import { overQuota } from '../gear/quota.ts';
import { type FileSink, fileSink, type OnDisk } from './file-sink.ts';
import { checkLimit, type Limits } from './limits.ts';
import { unsafeEntry } from './refusals.ts';

export type Node = { type: 'directory' } | FileEntry | { type: 'link'; target: string; name: string };

// Which folder is the deployment's is known only at the end, so this may say too much.
export const LIKE_A_DEPENDENCY = /(^|\/)node_modules\/|^([^/]+\/)?dependencies\/[^/]+\//;

const BLOCK_BYTES = 4096;
const LONGEST_NAME = 255;
const LONGEST_PATH = 3000;

/**
 * Writes an archive's entries below `root`, whatever its format. Symbolic links are only noted, so while this
 * writes there is none on disk that could lead it outside. Of a mode, only the executable bit is kept.
 */
export class TreeWriter {
  /** By path, parents first. */
  readonly nodes = new Map<string, Node>();
  /** About how much disk it all takes. Once the disk is full, the rest is only counted, and checked. */
  diskBytes = 0;
  diskFull = false;
  readonly #root: string;
  readonly #limits: Limits;
  readonly #quota: number;
  readonly #store: FileStore | undefined;
  #entries = 0;
  #bytes = 0;

  /** With a `store`, what looks like a dependency becomes a link to that. */
  constructor(root: string, limits: Limits, quota: number, store: FileStore | undefined) {
    this.#store = store;
    this.#quota = quota;
    this.#root = root;
    this.#limits = limits;
  }

  directory(name: string): void {
    const path = this.#admit(name === '/' ? '.' : name);
    if (path !== '') this.#makeDirectory(path, name);
  }

  /** `executable` may be told from the file's first bytes, where the archive has no modes. */
  file(name: string, size: number, executable: boolean | ((head: Buffer) => boolean)): FileSink {
    const file: FileEntry = { type: 'file', name: '', executable: executable === true, size, sha256: '' };
    const path = this.#place(name, file);
    const store = LIKE_A_DEPENDENCY.test(path) ? this.#store : undefined;
    const sink = fileSink(`${this.#root}/${path}`, file, store, this.#onDisk);
    if (typeof executable !== 'function') return sink;
    let first = true;
    const write = (bytes: Buffer): void => {
      if (first) file.executable = executable(bytes);
      first = false;
      sink.write(bytes);
    };
    return { write, close: () => sink.close() };
  }

  symlink(name: string, target: string): void {
    if (target === '' || target.includes('\0') || Buffer.byteLength(target) > LONGEST_PATH) {
      throw unsafeEntry(name, 'is a link with no valid target');
    }
    if (target.includes('\ufffd')) throw unsafeEntry(name, 'is a link whose target is not UTF-8 text');
    this.#place(name, { type: 'link', target, name });
  }

  /** It becomes a file of its own, so that changing one name never changes another. */
  hardLink(name: string, target: string): void {
    const from = normalize(target);
    const original = from === undefined ? undefined : this.nodes.get(from);
    if (original?.type === 'link') return this.symlink(name, original.target);
    if (original?.type !== 'file')
      throw unsafeEntry(name, `is a hard link to ${quoted(target)}, which is no file of the archive`);
    // tar writes a file that was named twice as a link to itself.
    if (from === normalize(name)) return void this.#admit(name);
    const copy = this.file(name, original.size, original.executable);
    this.#onDisk(() => eachChunk(`${this.#root}/${from}`, original.size, (bytes) => copy.write(bytes)));
    copy.close();
  }

  /** A later entry replaces an earlier one of the same name, as in a tar that was appended to. */
  #place(name: string, node: Node): string {
    const path = this.#admit(name);
    const earlier = this.nodes.get(path);
    if (path === '' || earlier?.type === 'directory')
      throw unsafeEntry(name, 'is a directory and something else at once');
    if (node.type === 'file') {
      this.#bytes += node.size;
      this.diskBytes += Math.ceil(node.size / BLOCK_BYTES) * BLOCK_BYTES;
      checkLimit(this.#limits, 'maxUnpackedSize', this.#bytes, () => `The entry ${quoted(name)}`);
    }
    if (this.#quota > 0 && this.diskBytes > this.#quota) throw overQuota(this.diskBytes, this.#quota);
    this.#makeParent(path, name);
    if (earlier?.type === 'file') this.#onDisk(() => unlinkSync(`${this.#root}/${path}`));
    this.nodes.set(path, node);
    return path;
  }

  #admit(name: string): string {
    const path = normalize(name);
    const subject = (): string => `The entry ${quoted(name)}`;
    if (path === undefined) throw unsafeEntry(name, 'has a path that leads outside the archive');
    if (/[\0\ufffd]/.test(path)) throw unsafeEntry(name, 'has a name that is not UTF-8 text');
    const parts = path.split('/');
    checkLimit(this.#limits, 'maxDepth', parts.length, subject);
    checkLimit(this.#limits, 'maxEntries', Math.max(++this.#entries, this.nodes.size), subject);
    const bytes = Buffer.byteLength(path);
    if (
      bytes > LONGEST_PATH ||
      (bytes > LONGEST_NAME && parts.some((part) => Buffer.byteLength(part) > LONGEST_NAME))
    ) {
      throw unsafeEntry(name, `has a name over ${LONGEST_NAME} bytes or a path over ${LONGEST_PATH}`);
    }
    return path;
  }

  #makeParent(path: string, name: string): void {
    if (path.includes('/')) this.#makeDirectory(path.slice(0, path.lastIndexOf('/')), name);
  }

  #makeDirectory(path: string, name: string): void {
    const node = this.nodes.get(path);
    if (node?.type === 'directory') return;
    if (node)
      throw unsafeEntry(name, `goes through ${quoted(path)}, which is a ${node.type} and no directory`);
    this.#makeParent(path, name);
    this.#onDisk(() => mkdirSync(`${this.#root}/${path}`, 0o755));
    this.diskBytes += BLOCK_BYTES;
    this.nodes.set(path, { type: 'directory' });
  }

  readonly #onDisk: OnDisk = (write) => {
    try {
      return this.diskFull ? undefined : write();
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      this.diskFull = true;
      return undefined;
    }
  };
}

function eachChunk(path: string, size: number, take: (bytes: Buffer) => void): void {
  const fd = openSync(path, 'r');
  for (let left = size; left > 0; left -= 1 << 20) {
    const chunk = Buffer.allocUnsafe(Math.min(left, 1 << 20));
    take(chunk.subarray(0, readSync(fd, chunk)));
  }
  closeSync(fd);
}

/** Undefined for a path that is absolute or climbs. */
function normalize(name: string): string | undefined {
  const plain = name.startsWith('./') ? name.slice(2) : name;
  if (!/(^|\/)\.{0,2}(\/|$)/.test(plain)) return plain;
  const parts = name.split('/').filter((part) => part !== '' && part !== '.');
  return name.startsWith('/') || parts.includes('..') ? undefined : parts.join('/');
}
