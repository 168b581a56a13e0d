import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { GearError, hasErrno } from '../base/errors.ts';
import { requireOwnFiles } from './ssh/session.ts';

/** A file that the user has named, or standard input for `-`. */
export async function readNamedFile(file: string): Promise<Buffer> {
  if (file === '-') return buffer(process.stdin);
  requireOwnFiles();
  try {
    return await readFile(file);
  } catch (error) {
    if (!hasErrno(error, 'ENOENT', 'EISDIR', 'ENOTDIR')) throw error;
    throw new GearError('not_found', `There is no file ${file}.`, 'Check the path.');
  }
}

export function nameOfInput(file: string): string {
  return file === '-' ? 'standard input' : file;
}
