import { createReadStream } from 'node:fs';
import { createGunzip } from 'node:zlib';
import { Parser } from 'tar/parse';
import type { ReadEntry } from 'tar/read-entry';
import { GearError, messageOf } from '../base/errors.ts';
import { type Format, HEAD_BYTES, isTarHeader } from './format.ts';
import { checkLimit, type Limits } from './limits.ts';
import { damaged, unsafeEntry } from './refusals.ts';
import type { TreeWriter } from './tree-writer.ts';

// Headers, padding and a long name. What a stream holds beyond its files and this much for each counts as well.
const OVERHEAD_PER_ENTRY = 8192;

export async function readTar(
  path: string,
  format: Format,
  writer: TreeWriter,
  limits: Limits,
): Promise<void> {
  let current: string | undefined;
  let ended = false;
  let streamed = -2 * OVERHEAD_PER_ENTRY;
  // The parser and its entries emit synchronously, so what they throw comes out of write().
  const parser = new Parser({ strict: true, brotli: false, zstd: false })
    .on('entry', (entry: ReadEntry) => {
      current = entry.path;
      streamed -= OVERHEAD_PER_ENTRY;
      writeEntry(entry, writer);
    })
    .on('ignoredEntry', (entry: ReadEntry) => {
      if (entry.type !== 'TapeVolumeHeader') throw unsupported(entry);
    })
    .on('eof', () => (ended = true))
    .on('error', (error: Error) => {
      throw damaged(error.message.replace(/^TAR_\w+: /, '').toLowerCase(), current);
    });

  let head: Buffer | undefined = Buffer.alloc(0);
  const feed = (chunk: Buffer): void => {
    streamed += chunk.length;
    checkLimit(limits, 'maxUnpackedSize', streamed, () => 'What follows the last entry');
    const bytes = head ? Buffer.concat([head, chunk]) : chunk;
    if (head && bytes.length < HEAD_BYTES) return void (head = bytes);
    if (head && !isTarHeader(bytes)) throw noTar();
    head = undefined;
    // The rest is still decompressed, since the checksum comes last.
    if (!ended) parser.write(bytes);
  };
  await decompress(path, format, feed, (error) => {
    // Zeros after the last bzip2 stream are a tape's padding. That decoder runs off the end of a truncated one.
    if (ended && messageOf(error).includes('No magic number')) return undefined;
    return damaged(error instanceof TypeError ? 'unexpected end of file' : messageOf(error), current);
  });
  if (head) throw noTar();
  if (!ended) throw damaged('it stops before its end mark', current);
}

function writeEntry(entry: ReadEntry, writer: TreeWriter): void {
  const { type, path, linkpath = '' } = entry;
  if (type === 'File' || type === 'OldFile' || type === 'ContiguousFile') {
    // A sparse file in pax form would otherwise be unpacked as its own block map.
    if (/(^|\/)GNUSparseFile\.\d+\//.test(path)) throw unsupported(entry);
    const file = writer.file(path, entry.size, ((entry.mode ?? 0) & 0o100) !== 0);
    entry.on('end', () => file.close()).on('data', (bytes) => file.write(bytes));
    return;
  }
  if (type === 'Directory' || type === 'GNUDumpDir') writer.directory(path);
  else if (type === 'SymbolicLink') writer.symlink(path, linkpath);
  else if (type === 'Link') writer.hardLink(path, linkpath);
  else throw unsupported(entry);
  entry.resume();
}

async function decompress(
  path: string,
  format: Format,
  feed: (bytes: Buffer) => void,
  blame: (error: unknown) => Error | undefined,
): Promise<void> {
  const file = createReadStream(path, { highWaterMark: format === 'tar.bz2' ? 16 << 10 : 1 << 20 });
  const decoder =
    format === 'tar.bz2'
      ? (await import('unbzip2-stream')).default()
      : format === 'tar.gz' && createGunzip({ chunkSize: 1 << 20 });
  try {
    await new Promise<void>((resolve, reject) => {
      const stop = (error: unknown): void => {
        const fault = blame(error);
        if (fault) reject(fault);
        else resolve();
      };
      const output: NodeJS.EventEmitter = decoder ? file.pipe(decoder).on('error', stop) : file;
      let refused = false;
      file.on('error', reject);
      output.on('end', resolve).on('data', (bytes: Buffer) => {
        try {
          if (!refused) feed(bytes);
        } catch (error) {
          refused = true;
          reject(error);
        }
      });
    });
  } finally {
    file.destroy();
    if (decoder) decoder.destroy();
  }
}

function unsupported({ path, type }: ReadEntry): GearError {
  const kinds: Partial<Record<typeof type, string>> = {
    CharacterDevice: 'a device',
    BlockDevice: 'a device',
    FIFO: 'a named pipe',
  };
  return unsafeEntry(path, `is ${kinds[type] ?? 'a sparse file, or of another kind that is not supported'}`);
}

function noTar(): GearError {
  return new GearError(
    'invalid_artifact',
    'The artifact is compressed, but what is inside is no tar, or an empty one.',
    'Pack it with: tar czf app.tgz .',
  );
}
