import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ifExists } from '../../src/base/files.ts';

/** A directory with these files, removed when the test ends. */
export function directoryWith(files = {}) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'gear-test-')));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), contents);
  }
  return root;
}

/** Every entry under a directory. A live daemon empties its trash and renames files meanwhile, which is no error. */
export function entriesUnder(directory) {
  return (ifExists(() => readdirSync(directory, { withFileTypes: true })) ?? []).flatMap((entry) => {
    const path = join(directory, entry.name);
    return [{ path, isFile: entry.isFile() }, ...(entry.isDirectory() ? entriesUnder(path) : [])];
  });
}

/** The files under a live daemon's directory that contain any of `texts`. */
export function filesWith(texts, directory) {
  const files = entriesUnder(directory).flatMap(({ path, isFile }) => (isFile ? path : []));
  if (files.length === 0) throw new Error(`There is no file under ${directory}.`);
  return files.filter((path) => {
    const bytes = ifExists(() => readFileSync(path));
    return texts.some((text) => bytes?.includes(text));
  });
}

/** The same text as editors on various systems save it. */
export const SAVED_AS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a BOM and CRLF': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16 without a BOM': (text) => Buffer.from(text, 'utf16le'),
};
