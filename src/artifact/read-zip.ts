import { isAscii, isUtf8 } from 'node:buffer';
import { constants } from 'node:fs';
import type { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { crc32 } from 'node:zlib';
import yauzl, { type Entry, type ZipFile } from 'yauzl';
import { GearError, messageOf } from '../base/errors.ts';
import { isElf } from '../base/files.ts';
import { quoted } from '../base/text.ts';
import { damaged, unsafeEntry } from './refusals.ts';
import type { TreeWriter } from './tree-writer.ts';

const UTF8_FLAG = 0x800;
const UNICODE_PATH_FIELD = 0x7075;
const SYSTEMS_WITH_MODES = [3, 19];
const DOS_DIRECTORY = 0x10;

/** Returns what the user should know about how it was read. */
export async function readZip(path: string, writer: TreeWriter, encoding: string): Promise<string[]> {
  const notices = new Set<string>();
  let name: string | undefined;
  let zip: ZipFile | undefined;
  try {
    zip = await promisify<string, yauzl.Options, ZipFile>(yauzl.open)(path, {
      lazyEntries: true,
      decodeStrings: false,
      autoClose: false,
    });
    for (let entry = await nextEntry(zip); entry; entry = await nextEntry(zip)) {
      const { text, guessed } = nameOf(entry, encoding);
      name = text.replaceAll('\\', '/');
      if (guessed && notices.size === 0) {
        notices.add(
          `The zip does not say how its names are encoded. They are read as ${encoding}, like ${quoted(name)}; see the option zip_encoding.`,
        );
      }
      await writeEntry(zip, entry, name, writer);
    }
  } catch (error) {
    // Errors of the file system have a syscall; those of the zip reader and of zlib have none.
    throw error instanceof GearError || (error instanceof Error && 'syscall' in error)
      ? error
      : damaged(messageOf(error).replace(/\.$/, ''), name);
  } finally {
    zip?.close();
  }
  return [...notices];
}

async function writeEntry(zip: ZipFile, entry: Entry, name: string, writer: TreeWriter): Promise<void> {
  const mode = SYSTEMS_WITH_MODES.includes(entry.versionMadeBy >> 8)
    ? entry.externalFileAttributes >>> 16
    : 0;
  const type = mode & constants.S_IFMT;
  if (/^[A-Za-z]:\//.test(name)) throw unsafeEntry(name, 'has a path that leads outside the archive');
  if (
    name.endsWith('/') ||
    type === constants.S_IFDIR ||
    (mode === 0 && entry.externalFileAttributes & DOS_DIRECTORY)
  ) {
    return writer.directory(name);
  }
  if (entry.isEncrypted()) throw unreadable(name, 'is encrypted');
  if (![0, 8].includes(entry.compressionMethod))
    throw unreadable(name, 'is compressed by a method other than deflate');
  if (type === constants.S_IFLNK) {
    const chunks: Buffer[] = [];
    if (entry.uncompressedSize <= 4096) await readContents(zip, entry, (bytes) => chunks.push(bytes));
    return writer.symlink(name, Buffer.concat(chunks).toString());
  }
  if (type !== 0 && type !== constants.S_IFREG) throw unsafeEntry(name, 'is a device or a named pipe');
  // A zip from Windows has no modes, so whatever is plainly a program is made executable.
  const executable =
    mode === 0
      ? /(^|\/)\.openshift\/(action_hooks|cron\/\w+)\/[^./]+$/.test(name) || isProgram
      : (mode & 0o100) !== 0;
  const file = writer.file(name, entry.uncompressedSize, executable);
  try {
    await readContents(zip, entry, (bytes) => file.write(bytes));
  } finally {
    file.close();
  }
}

/** The reader stops an entry that is longer than it claims, but checks no checksum. */
async function readContents(zip: ZipFile, entry: Entry, take: (bytes: Buffer) => unknown): Promise<void> {
  const stream = await promisify<Entry, Readable>(zip.openReadStream.bind(zip))(entry);
  let checksum = 0;
  for await (const bytes of stream as AsyncIterable<Buffer>) {
    checksum = crc32(bytes, checksum);
    take(bytes);
  }
  if (checksum !== entry.crc32) throw new Error('its checksum is wrong');
}

function nextEntry(zip: ZipFile): Promise<Entry | undefined> {
  return new Promise((resolve, reject) => {
    for (const event of ['entry', 'end', 'error']) zip.removeAllListeners(event);
    zip.on('entry', resolve).on('end', resolve).on('error', reject).readEntry();
  });
}

/** macOS writes UTF-8 without saying so, and Windows the code page of its language. */
function nameOf(
  { fileNameRaw: raw, generalPurposeBitFlag: flags, extraFields }: Entry,
  encoding: string,
): { text: string; guessed: boolean } {
  const declared = (flags & UTF8_FLAG) !== 0 || extraFields.some(({ id }) => id === UNICODE_PATH_FIELD);
  if (!declared && (isAscii(raw) || isUtf8(raw))) return { text: raw.toString(), guessed: false };
  const byLibrary = declared || encoding === 'cp437';
  const text = byLibrary
    ? yauzl.getFileNameLowLevel(flags, raw, extraFields, false)
    : new TextDecoder(encoding).decode(raw);
  return { text, guessed: !declared };
}

function isProgram(head: Buffer): boolean {
  return head.toString('latin1', 0, 2) === '#!' || isElf(head);
}

function unreadable(name: string, why: string): GearError {
  return new GearError(
    'invalid_artifact',
    `The entry ${quoted(name)} ${why}.`,
    'Pack it as an ordinary zip, or as a tar.gz.',
  );
}
