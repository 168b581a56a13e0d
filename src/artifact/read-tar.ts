import { createReadStream } from 'node:fs';
import { createGunzip } from 'node:zlib';
import { GearError, messageOf } from '../base/errors.ts';
import type { FileSink } from './file-sink.ts';
import { type Format, HEAD_BYTES, isTarHeader } from './format.ts';
import { checkLimit, type Limits } from './limits.ts';
import { damaged, unsafeEntry } from './refusals.ts';
import { type TarEntry, TarFault, TarParser } from './tar-parser.ts';
import type { TreeWriter } from './tree-writer.ts';

// Headers, padding and a long name. What a stream holds beyond its files and this much for each counts as well.
const OVERHEAD_PER_ENTRY = 8192;

const UNSUPPORTED: Record<string, string> = { 3: 'a device', 4: 'a device', 6: 'a named pipe' };

export async function readTar(
  path: string,
  format: Format,
  writer: TreeWriter,
  limits: Limits,
): Promise<void> {
  let current: string | undefined;
  let streamed = -2 * OVERHEAD_PER_ENTRY;
  const parser = new TarParser((entry) => {
    current = entry.path;
    if (entry.type !== 'V') streamed -= OVERHEAD_PER_ENTRY;
    return writeEntry(entry, writer);
  });

  let head: Buffer | undefined = Buffer.alloc(0);
  const feed = (chunk: Buffer): void => {
    const bytes = head ? Buffer.concat([head, chunk]) : chunk;
    if (head && bytes.length < HEAD_BYTES) return void (head = bytes);
    if (head && !isTarHeader(bytes)) throw noTar();
    head = undefined;
    try {
      // What follows the end mark is still decompressed, since the checksum comes last.
      parser.write(bytes);
    } catch (error) {
      throw error instanceof TarFault ? damaged(error.message, current) : error;
    }
    // Only now has each entry in these bytes been allowed its overhead.
    streamed += bytes.length;
    checkLimit(limits, 'maxUnpackedSize', streamed, () => 'What follows the last entry');
  };
  await decompress(path, format, feed, (error) => {
    // Zeros after the last bzip2 stream are a tape's padding. That decoder runs off the end of a truncated one.
    if (parser.ended && messageOf(error).includes('No magic number')) return undefined;
    return damaged(error instanceof TypeError ? 'unexpected end of file' : messageOf(error), current);
  });
  if (head) throw noTar();
  if (!parser.ended) throw damaged('it stops before its end mark', current);
}

function writeEntry(
  { type, path, linkpath, size, mode }: TarEntry,
  writer: TreeWriter,
): FileSink | undefined {
  if (type === '0') return writer.file(path, size, (mode & 0o100) !== 0);
  // D is a directory of an incremental backup, and V a tape's label.
  if (type === '5' || type === 'D') writer.directory(path);
  else if (type === '2') writer.symlink(path, linkpath);
  else if (type === '1') writer.hardLink(path, linkpath);
  else if (type !== 'V')
    throw unsafeEntry(
      path,
      `is ${UNSUPPORTED[type] ?? 'a sparse file, or of another kind that is not supported'}`,
    );
  return undefined;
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
      // A tick later, the decoder has begun on its next chunk, in another thread. Its end waits too, to stay last.
      const later =
        <T>(take: (value: T) => void) =>
        (value: T) =>
          process.nextTick(take, value);
      const output: NodeJS.EventEmitter = decoder ? file.pipe(decoder).on('error', later(stop)) : file;
      let refused = false;
      const take = (bytes: Buffer): void => {
        try {
          if (!refused) feed(bytes);
        } catch (error) {
          refused = true;
          reject(error);
        }
      };
      file.on('error', reject);
      output.on('end', later(resolve)).on('data', later(take));
    });
  } finally {
    file.destroy();
    if (decoder) decoder.destroy();
  }
}

function noTar(): GearError {
  return new GearError(
    'invalid_artifact',
    'The artifact is compressed, but what is inside is no tar, or an empty one.',
    'Pack it with: tar czf app.tgz .',
  );
}
