import { hash } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { brotliCompress, constants, gzip } from 'node:zlib';
import { isRefusal, lstatSync, readFileSync, writeFileSync } from '../../base/guarded-fs.ts';
import { allEnded } from '../../base/jobs.ts';
import { pacer } from '../../base/time.ts';
import { copyName, ENCODINGS, type Encoding, MOST_HASHED_BYTES } from './settings.ts';

// Source maps are left out: they are the largest files of a build, and no visitor loads them.
const COMPRESSIBLE =
  /\.(html?|css|[cm]?js|json|(geo|topo)json|webmanifest|svg|xml|rss|atom|txt|md|csv|tsv|vtt|ics|wasm|ttf|otf|eot|ico|gltf|obj|data|rsc)$/i;
const LEAST_BYTES = 256;
const AT_ONCE = 2;

// Brotli's best quality takes some forty times as long as this one, which every push would have to wait for.
const BROTLI_QUALITY = 6;

const COMPRESSORS: Record<Encoding, (bytes: Buffer) => Promise<Buffer>> = {
  br: (bytes) =>
    promisify(brotliCompress)(bytes, {
      params: {
        [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY,
        [constants.BROTLI_PARAM_SIZE_HINT]: bytes.length,
      },
    }),
  gzip: (bytes) => promisify(gzip)(bytes),
};

/**
 * Writes compressed copies of the text files among `paths` to the directory `into`. A copy that the directory `earlier`
 * has is taken from there. The same files always give the same copies.
 */
export async function compressFiles(
  paths: string[],
  into: string,
  earlier: string | undefined,
  signal: AbortSignal,
): Promise<void> {
  const waiting = paths.filter((path) => COMPRESSIBLE.test(path)).values();
  const done = new Set<string>();
  const pace = pacer(signal);
  const work = async (): Promise<void> => {
    for (const path of waiting) {
      await pace();
      const bytes = readWithin(path, LEAST_BYTES, MOST_HASHED_BYTES);
      if (!bytes) continue;
      const sha256 = hash('sha256', bytes);
      for (const encoding of ENCODINGS) {
        const name = copyName(sha256, encoding, path);
        if (done.has(name)) continue;
        done.add(name);
        const kept = earlier === undefined ? undefined : readWithin(join(earlier, name), 1, bytes.length);
        const copy = kept ?? (await COMPRESSORS[encoding](bytes));
        if (copy.length < bytes.length * 0.95) writeFileSync(join(into, name), copy);
      }
    }
  };
  await allEnded(Array.from({ length: AT_ONCE }, work));
}

/** The contents of a plain file, if its size is in the range. */
function readWithin(path: string, least: number, most: number): Buffer | undefined {
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    return stats?.isFile() && stats.size >= least && stats.size <= most ? readFileSync(path) : undefined;
  } catch (error) {
    // An isolated app may have put a link in the way.
    if (isRefusal(error)) return undefined;
    throw error;
  }
}
