import { createHash } from 'node:crypto';
import { createReadStream, promises as fs, type Stats } from 'node:fs';
import { join } from 'node:path';
import { isInside } from '../../base/files.ts';
import { filesIn } from '../../hooks/find.ts';
import { copyName, ENCODINGS, type Encoding, MOST_HASHED_BYTES, SITE_DIRECTORY } from './settings.ts';

/** The bytes to send for a file. */
export interface Representation {
  path: string;
  etag: string;
  encoding: Encoding | undefined;
  /** Whether another Accept-Encoding would have got other bytes. */
  varies: boolean;
}

const MOST_REMEMBERED = 50_000;

/**
 * Finds a file's ETag and compressed copies by the hash of its contents. That is computed at the first request and again
 * when the file changes, so a file that a hook rewrites after the build is never answered with a stale copy.
 */
export class Representations {
  readonly #repo: string;
  readonly #deployment: string;
  readonly #copies: Set<string>;
  readonly #hashes = new Map<string, { version: string; sha256: Promise<string> }>();

  constructor(repo: string, deployment: string) {
    this.#repo = repo;
    this.#deployment = deployment;
    this.#copies = new Set(filesIn(repo, SITE_DIRECTORY));
  }

  async choose(path: string, acceptEncoding: string | undefined): Promise<Representation> {
    const sha256 = await this.#hashOf(path);
    const available = ENCODINGS.filter((each) => this.#copies.has(copyName(sha256, each, path)));
    const encoding = preferredEncoding(acceptEncoding, available);
    return {
      path: encoding ? join(this.#repo, SITE_DIRECTORY, copyName(sha256, encoding, path)) : path,
      etag: `"${sha256.slice(0, 32)}${encoding ? `-${encoding}` : ''}"`,
      encoding,
      varies: available.length > 0,
    };
  }

  async #hashOf(path: string): Promise<string> {
    const stats = await fs.stat(path);
    const version = [stats.ino, stats.size, stats.ctimeMs].join();
    const known = this.#hashes.get(path);
    if (known?.version === version) return known.sha256;
    if (this.#hashes.size >= MOST_REMEMBERED) this.#hashes.clear();
    const sha256 = this.#compute(path, stats);
    this.#hashes.set(path, { version, sha256 });
    sha256.catch(() => this.#hashes.delete(path));
    return sha256;
  }

  async #compute(path: string, { size, mtimeMs }: Stats): Promise<string> {
    const sum = createHash('sha256');
    if (size <= MOST_HASHED_BYTES)
      for await (const chunk of createReadStream(path)) sum.update(chunk as Buffer);
    // A deployment's id is a hash of all its files. Any other file is in a shared path.
    else sum.update(`${size} ${isInside(this.#repo, await fs.realpath(path)) ? this.#deployment : mtimeMs}`);
    return sum.digest('hex');
  }
}

/** The encoding with the greatest weight in Accept-Encoding (RFC 9110, section 12.5.3). Undefined for none. */
export function preferredEncoding(header: string | undefined, available: Encoding[]): Encoding | undefined {
  const weights = new Map<string, number>();
  for (const item of header?.toLowerCase().split(',') ?? []) {
    const [name = '', ...parameters] = item.split(';').map((part) => part.replace(/\s/g, ''));
    const weight = parameters.find((parameter) => parameter.startsWith('q='))?.slice(2) ?? '1';
    weights.set(name === 'x-gzip' ? 'gzip' : name, Number(weight) || 0);
  }
  const weightOf = (name: string): number => weights.get(name) ?? weights.get('*') ?? 0;
  const [best] = available.toSorted((a, b) => weightOf(b) - weightOf(a));
  return best && weightOf(best) > 0 && weightOf(best) >= weightOf('identity') ? best : undefined;
}
