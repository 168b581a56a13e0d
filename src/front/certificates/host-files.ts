import { readFile, stat } from 'node:fs/promises';
import { GearError, hasErrno } from '../../base/errors.ts';
import { toUtf8 } from '../../base/text.ts';

const MOST_BYTES = 1 << 20;

/** The texts of a certificate's and its key's files. They are read by name each time, so a swapped link is followed. */
export function readHostFiles(paths: {
  certificate_path: string;
  key_path: string;
}): Promise<[string, string]> {
  return Promise.all([readText(paths.certificate_path), readText(paths.key_path)]);
}

async function readText(path: string): Promise<string> {
  let cause = 'it is not a file of up to 1 MiB';
  try {
    const found = await stat(path);
    if (found.isFile() && found.size <= MOST_BYTES) return toUtf8(await readFile(path)).toString();
  } catch (error) {
    cause = hasErrno(error, 'EACCES') ? "the daemon's user may not read it" : 'there is no such file';
  }
  throw new GearError(
    'invalid_input',
    `${path} cannot be used: ${cause}.`,
    "Check that path on the daemon's host.",
  );
}
