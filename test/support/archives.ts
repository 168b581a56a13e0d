import { buffer } from 'node:stream/consumers';
import { crc32, deflateRawSync, gzipSync } from 'node:zlib';
import { Header, Pax } from 'tar';
import yazl from 'yazl';

// Archives are made entry by entry here, since no honest tool would write some of them.
// An entry is { path, body?, mode?, type?, linkpath?, mtime? }, with tar's names for types.

export function entriesOf(files, prefix = '') {
  return Object.entries(files).map(([path, body]) => ({
    path: prefix + path,
    body,
    mode: String(body).startsWith('#!') ? 0o755 : 0o644,
  }));
}

export function tarOf(entries) {
  const blocks = entries.flatMap(({ body = '', ...fields }) => {
    const bytes = Buffer.from(body);
    const data = {
      type: 'File',
      mode: 0o644,
      mtime: new Date(1e12),
      uid: 0,
      gid: 0,
      size: bytes.length,
      ...fields,
    };
    const header = Buffer.alloc(512);
    const pax = new Header(data).encode(header) ? new Pax(data).encode() : Buffer.alloc(0);
    return [pax, header, bytes, Buffer.alloc(-bytes.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

export const tgzOf = (files, prefix = '') => gzipSync(tarOf(entriesOf(files, prefix)));

const UNIX_TYPES = {
  File: 0o100000,
  Directory: 0o040000,
  SymbolicLink: 0o120000,
  CharacterDevice: 0o020000,
  FIFO: 0o010000,
};

/** With `windows`, it has no modes. A path may be a Buffer, in any encoding. */
export function zipOf(entries, { windows = false } = {}) {
  const fields = (...pairs) =>
    Buffer.concat(pairs.map(([value, size]) => Buffer.from(Uint32Array.of(value).buffer, 0, size)));
  const [locals, central] = [[], []];
  let offset = 0;
  for (const {
    path,
    type = 'File',
    mode = 0o644,
    linkpath,
    body = linkpath ?? '',
    flags = 0,
    size,
    crc,
  } of entries) {
    const [name, bytes] = [Buffer.from(path), Buffer.from(body)];
    const packed = deflateRawSync(bytes);
    const common = fields(
      [20, 2],
      [flags, 2],
      [8, 2],
      [0x50210000, 4],
      [crc ?? crc32(bytes), 4],
      [packed.length, 4],
      [size ?? bytes.length, 4],
      [name.length, 2],
      [0, 2],
    );
    const attributes = windows ? 0x20 : (UNIX_TYPES[type] | mode) << 16;
    locals.push(Buffer.concat([fields([0x04034b50, 4]), common, name, packed]));
    central.push(
      fields([0x02014b50, 4], [windows ? 20 : 0x314, 2]),
      common,
      fields([0, 2], [0, 4], [attributes, 4], [offset, 4]),
      name,
    );
    offset += locals.at(-1).length;
  }
  const directory = Buffer.concat(central);
  const end = fields(
    [0x06054b50, 4],
    [0, 4],
    [entries.length, 2],
    [entries.length, 2],
    [directory.length, 4],
    [offset, 4],
    [0, 2],
  );
  return Buffer.concat([...locals, directory, end]);
}

export function zip64Of(entries) {
  const zip = new yazl.ZipFile();
  for (const { path, body, mode } of entries)
    zip.addBuffer(Buffer.from(body), path, { mode: 0o100000 | mode, forceZip64Format: true });
  zip.end({ forceZip64Format: true });
  return buffer(zip.outputStream);
}
