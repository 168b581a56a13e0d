import { dirname, isAbsolute, relative } from 'node:path';
import { isInside, readHead, swapLink } from '../base/files.ts';
import { readFileSync, renameSync, writeFileSync } from '../base/guarded-fs.ts';
import { withoutCommon } from '../content/exchange.ts';
import { type DirectoryEntry, directoryEntry, walk } from '../content/manifest.ts';
import { type Known, scan } from '../content/scan.ts';
import { CONTENT_DIRECTORIES } from '../gear/paths.ts';

/**
 * Rewrites absolute links and shebangs that point into `root`, so that it can be renamed or copied to another
 * host, and returns its manifest.
 */
export async function relocateAndScan(
  root: string,
  known?: Known,
  signal?: AbortSignal,
): Promise<DirectoryEntry> {
  const tree = await scan(root, known, signal);
  let changed = false;
  // What is untouched has been through this, or came from an archive, which has no absolute links.
  for (const [path, entry] of walk(known ? withoutCommon(tree, known.tree) : tree, root)) {
    if (entry.type === 'link' && isAbsolute(entry.target) && isInside(root, entry.target)) {
      swapLink(path, relative(dirname(path), entry.target) || '.');
      changed = true;
    } else if (entry.type === 'file' && entry.executable) {
      changed = relocateShebang(root, path) || changed;
    }
  }
  const { entries } = changed ? await scan(root, known, signal) : tree;
  return directoryEntry(
    '',
    entries.filter(({ name }) => CONTENT_DIRECTORIES.includes(name)),
  );
}

/** A shebang cannot be relative, so the new one has a shell find the interpreter from the script's own path. */
function relocateShebang(root: string, path: string): boolean {
  const [line, interpreter, argument] =
    /^#! ?(\/[^\n ]+) ?([\w -]*)\n/.exec(readHead(path, 1024).toString()) ?? [];
  if (!line || !interpreter || !isInside(root, interpreter)) return false;
  const way = relative(dirname(path), interpreter);
  if (!/^[\w./@+-]+$/.test(way)) return false;
  const shebang = `#!/usr/bin/env -S sh -c 'exec "$(dirname "$(readlink -f "$0")")/${way}" ${argument} "$0" "$@"'\n`;
  const script = Buffer.concat([Buffer.from(shebang), readFileSync(path).subarray(Buffer.byteLength(line))]);
  writeFileSync(`${path}.tmp`, script, { mode: 0o755 });
  renameSync(`${path}.tmp`, path);
  return true;
}
