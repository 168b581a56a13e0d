import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { GearError, hasErrno } from '../base/errors.ts';

/** The bytes of a file that the user has named, or with `-`, of standard input. */
export async function readNamedFile(file: string): Promise<Buffer> {
  try {
    return await (file === '-' ? buffer(process.stdin) : readFile(file));
  } catch (error) {
    if (!hasErrno(error, 'ENOENT', 'EISDIR', 'ENOTDIR')) throw error;
    throw new GearError('not_found', `There is no file ${file}.`, 'Check the path.');
  }
}

/** A user's word as one part of a route's path. "", "." and ".." would lead to another route. */
export function segment(word: string): string {
  return encodeURIComponent(word.replace(/^\.*$/, '$& '));
}
