import * as fs from 'node:fs';
import { copyFile as copyPlainly, cp } from 'node:fs/promises';
import { join } from 'node:path';
import {
  chmodSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  tenancyOf,
} from './guarded-fs.ts';
import { pathOf } from './pin.ts';

// Copies to new files, with the guards of guarded-fs.ts.

export function copyFileSync(from: string, to: string, flags?: number): void {
  if (!tenancyOf(from)) return fs.copyFileSync(from, to, flags);
  const { source, copy, end } = begin(from, to);
  let whole = false;
  try {
    fs.copyFileSync(source, copy, flags);
    whole = true;
  } finally {
    end(whole);
  }
}

export async function copyFile(from: string, to: string, flags?: number): Promise<void> {
  if (!tenancyOf(from)) return copyPlainly(from, to, flags);
  const { source, copy, end } = begin(from, to);
  let whole = false;
  try {
    await copyPlainly(source, copy, flags);
    whole = true;
  } finally {
    end(whole);
  }
}

/** Copies links as they are, and leaves alone whatever exists. */
export async function copyMissing(from: string, to: string): Promise<void> {
  if (!tenancyOf(from)) return cp(from, to, { recursive: true, verbatimSymlinks: true, force: false });
  const [stats, existing] = [lstatSync(from), lstatSync(to, { throwIfNoEntry: false })];
  if (existing && !(stats.isDirectory() && existing.isDirectory())) return;
  if (stats.isSymbolicLink()) return symlinkSync(readlinkSync(from), to);
  if (!stats.isDirectory()) return copyFile(from, to);
  if (!existing) {
    mkdirSync(to);
    chmodSync(to, stats.mode);
  }
  for (const name of readdirSync(from)) await copyMissing(join(from, name), join(to, name));
}

function begin(from: string, to: string): { source: string; copy: string; end: (whole: boolean) => void } {
  const source = openSync(from, 'r');
  try {
    const copy = openSync(to, 'wx', 0o600);
    const { uid, gid } = fs.fstatSync(copy);
    const end = (whole: boolean): void => {
      try {
        // A copy takes its source's mode, and under some versions of Node its owner. This also ends set-user-id.
        if (whole) fs.fchownSync(copy, uid, gid);
        else rmSync(to, { force: true });
      } finally {
        for (const fd of [source, copy]) fs.closeSync(fd);
      }
    };
    return { source: pathOf(source), copy: pathOf(copy), end };
  } catch (error) {
    fs.closeSync(source);
    throw error;
  }
}
