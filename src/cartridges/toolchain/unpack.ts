import { createReadStream, mkdirSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { execa } from 'execa';

/** Where the releases of one runtime come from. Its methods throw `Unavailable` if it cannot give what is asked. */
export interface Source {
  name: string;
  versions(scratch: string, signal: AbortSignal): Promise<string[]>;
  /** Downloads and verifies a version, and unpacks it as `target`, with its programs in `bin/`. */
  fetch(version: string, target: string, scratch: string, signal: AbortSignal): Promise<void>;
}

/** Unpacks a verified archive without its top directory. */
export async function unpack(archive: string, target: string, signal: AbortSignal): Promise<void> {
  const { Unpack } = await import('tar');
  mkdirSync(target, { recursive: true });
  const unpacking = new Unpack({ cwd: target, strip: 1, strict: true, preserveOwner: false });
  const closed = new Promise((resolve, reject) => unpacking.on('close', resolve).on('error', reject));
  await Promise.all([pipeline(createReadStream(archive), unpacking, { signal }), closed]);
}

export async function usesMusl(): Promise<boolean> {
  // Only glibc knows this name.
  return (await execa('getconf', ['GNU_LIBC_VERSION'], { reject: false })).failed;
}

/** Node's own name for this host's processor. */
export function nodeArchitecture(): string {
  return { arm: 'armv7l', ppc64: 'ppc64le', ia32: 'x86' }[process.arch as string] ?? process.arch;
}
