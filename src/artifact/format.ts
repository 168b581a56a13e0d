import { GearError } from '../base/errors.ts';

export type Format = 'tar' | 'tar.gz' | 'tar.bz2' | 'zip';

/** How much of a file it takes to tell its format. */
export const HEAD_BYTES = 512;

const OTHERS: [RegExp, string][] = [
  [/^$/, 'empty'],
  [/^\xfd7zXZ/, 'compressed with xz'],
  [/^\(\xb5\/\xfd/, 'compressed with zstd'],
  [/^7z\xbc\xaf/, 'a 7-Zip archive'],
  [/^--.*\r\nContent-Disposition/i, 'a form upload, where the bare file is needed (curl --data-binary)'],
  [/^Rar!/, 'a RAR archive'],
  [/^\s*<(!doctype|html|\?xml)/i, 'a web page, perhaps a sign-in or an error page'],
  [/^version https:\/\/git-lfs/, 'a Git LFS pointer'],
];

export function formatOf(head: Buffer): Format | undefined {
  // First, since a tar begins with a file's name, which may look like anything.
  if (isTarHeader(head)) return 'tar';
  if (head[0] === 0x1f && head[1] === 0x8b) return 'tar.gz';
  if (/^BZh[1-9]/.test(head.toString('latin1', 0, 4))) return 'tar.bz2';
  return ['504b0304', '504b0506', '504b0708'].includes(head.toString('hex', 0, 4)) ? 'zip' : undefined;
}

export function requireFormat(head: Buffer): Format {
  const format = formatOf(head);
  if (format) return format;
  const [, what = 'not an archive'] = OTHERS.find(([pattern]) => pattern.test(head.toString('latin1'))) ?? [];
  throw new GearError(
    'invalid_artifact',
    `The artifact is ${what}.`,
    'Give a tar, tar.gz, tar.bz2 or zip file.',
  );
}

/** The oldest tar format has no magic number, but every header has a checksum. */
export function isTarHeader(head: Buffer): boolean {
  if (head.length < HEAD_BYTES) return false;
  let sum = 8 * 0x20;
  for (let at = 0; at < HEAD_BYTES; at++) if (at < 148 || at >= 156) sum += head[at] ?? 0;
  return sum === Number.parseInt(head.toString('latin1', 148, 156), 8);
}
