import { createHash } from 'node:crypto';
import { join, posix } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { Header, type HeaderData } from 'tar/header';
import { Pax } from 'tar/pax';
import { createReadStream } from '../base/guarded-fs.ts';
import { type DirectoryEntry, type FileEntry, walk } from '../content/manifest.ts';
import type { Deployment } from '../gear/state.ts';
import { metadataText } from '../prepare/seal.ts';

const BLOCK = 512;

/**
 * A deployment as a tar.gz with exactly what its manifest lists, and nothing that the app has added since.
 * `sourceOf` gives the path from which to read each file.
 */
export function pack(
  deployment: Deployment,
  tree: DirectoryEntry,
  sourceOf: (path: string, file: FileEntry) => string,
): Readable {
  return pipeline(
    Readable.from(tarBlocks(deployment, tree, sourceOf), { objectMode: false }),
    createGzip({ level: 4 }),
    () => {},
  );
}

/** Links that the receiving host will refuse. */
export function linksLeadingOut(tree: DirectoryEntry): string[] {
  return [...walk(tree, '.')].flatMap(([path, entry]) => {
    if (entry.type !== 'link') return [];
    const inside = !posix.isAbsolute(entry.target) && !join(path, '..', entry.target).startsWith('..');
    return inside ? [] : [path.slice(2)];
  });
}

async function* tarBlocks(
  deployment: Deployment,
  tree: DirectoryEntry,
  sourceOf: (path: string, file: FileEntry) => string,
): AsyncGenerator<Buffer> {
  const mtime = new Date(deployment.created_at);
  const metadata = Buffer.from(metadataText(deployment));
  yield Buffer.concat([
    header({ path: 'metadata.json', type: 'File', mode: 0o644, size: metadata.length, mtime }),
    metadata,
    padding(metadata.length),
  ]);
  for (const [dotted, entry] of walk(tree, '.')) {
    const path = dotted.slice(2);
    if (entry.type === 'directory') yield header({ path: `${path}/`, type: 'Directory', mode: 0o755, mtime });
    if (entry.type === 'link')
      yield header({ path, type: 'SymbolicLink', linkpath: entry.target, mode: 0o777, mtime });
    if (entry.type !== 'file') continue;
    yield header({ path, type: 'File', mode: entry.executable ? 0o755 : 0o644, size: entry.size, mtime });
    const hash = createHash('sha256');
    for await (const bytes of createReadStream(sourceOf(path, entry)) as AsyncIterable<Buffer>) {
      hash.update(bytes);
      yield bytes;
    }
    if (hash.digest('hex') !== entry.sha256) throw new Error(`${path} changed while it was being archived.`);
    yield padding(entry.size);
  }
  yield Buffer.alloc(2 * BLOCK);
}

function header(data: HeaderData): Buffer {
  const block = Buffer.alloc(BLOCK);
  const needsPax = new Header({ uid: 0, gid: 0, size: 0, ...data }).encode(block);
  return needsPax
    ? Buffer.concat([new Pax({ path: data.path, linkpath: data.linkpath, size: data.size }).encode(), block])
    : block;
}

function padding(size: number): Buffer {
  return Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
}
