import { chmodSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { isInside } from '../base/files.ts';
import type { Report } from '../base/progress.ts';
import { didYouMean, quoted, toUtf8 } from '../base/text.ts';
import { filesInHooksFolder, findHook, HOOKS, hooksFolder } from './find.ts';

/**
 * Makes a new deployment's hooks runnable however they were saved: UTF-16, a BOM, CRLF, no executable bit.
 * They are mended in place, so `$0` is still the hook's own path.
 */
export function normalizeHooks(repo: string): void {
  for (const hook of HOOKS) {
    const found = findHook(repo, hook);
    if (!found || found.skipped) continue;
    const path = realpathSync(found.path);
    if (!isInside(repo, path)) continue;
    chmodSync(path, 0o755);
    const saved = readFileSync(path);
    const utf8 = toUtf8(saved);
    if (utf8.includes(0)) continue;
    const clean = Buffer.from(utf8.toString('latin1').replace(/\r+\n/g, '\n'), 'latin1');
    if (!clean.equals(saved)) writeFileSync(path, clean);
  }
}

/** A file that looks meant as a hook is never passed over in silence. */
export function reportMisnamedHooks(repo: string, report: Report): void {
  const names: readonly string[] = HOOKS;
  for (const file of filesInHooksFolder(repo)) {
    if (names.includes(file) || /^(\.|readme)/i.test(file)) continue;
    const suggestion = didYouMean(file.replace(/\.\w+$/, ''), names);
    report({
      type: 'notice',
      text: `${quoted(`${hooksFolder(repo)}/${file}`)} is skipped: no hook has that name. ${suggestion}`.trim(),
    });
  }
}
