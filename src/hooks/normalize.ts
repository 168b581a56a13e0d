import { isInside } from '../base/files.ts';
import { chmodSync, readFileSync, realpathSync, statSync, writeFileSync } from '../base/guarded-fs.ts';
import type { Report } from '../base/progress.ts';
import { didYouMean, quoted, toUtf8 } from '../base/text.ts';
import { detach } from '../content/copy.ts';
import { filesIn, HOOKS, hooksFolder, type Script, SOURCED_HOOKS } from './find.ts';

const LARGEST_SCRIPT = 4 << 20;

/**
 * Makes a new deployment's scripts runnable however they were saved: UTF-16, a BOM, CRLF, no executable bit.
 * They are mended in place, so `$0` is still the script's own path.
 */
export function normalizeScripts(repo: string, scripts: Script[]): void {
  for (const script of scripts.filter(({ skipped }) => !skipped)) {
    const path = realpathSync(script.path);
    if (!isInside(repo, path)) continue;
    detach(path);
    chmodSync(path, 0o755);
    if (statSync(path).size > LARGEST_SCRIPT) continue;
    const saved = readFileSync(path);
    const utf8 = toUtf8(saved);
    if (utf8.includes(0)) continue;
    const text = utf8
      .toString('latin1')
      .replace(/\r+\n?/g, '\n')
      .replace(/^\s+(?=#!)/, '');
    if (text !== saved.toString('latin1')) writeFileSync(path, text, 'latin1');
  }
}

/** A file that looks meant as a hook is never passed over in silence. */
export function reportSkippedHooks(
  repo: string,
  hooks: Script[],
  cartridge: string | undefined,
  report: Report,
): void {
  for (const file of filesIn(repo, hooksFolder(repo))) {
    const name = `${hooksFolder(repo)}/${file}`;
    const hook = hooks.find((found) => found.name === name);
    const why = hook ? hook.skipped : whyUnused(file, cartridge);
    if (why)
      report({
        type: 'notice',
        text: `${/^[\w./-]+$/.test(name) ? name : quoted(name)} is skipped: ${why}`.trim(),
      });
  }
}

function whyUnused(file: string, cartridge: string | undefined): string | undefined {
  if (/^(\.|readme)/i.test(file)) return undefined;
  if (file === 'stop' && cartridge === 'diy') {
    return "stop hooks kill by process name, which could reach other apps. The app's own processes are stopped directly.";
  }
  if (file === 'start' || file === 'stop')
    return 'it is for the diy cartridge, which application.yml can choose.';
  if (/^((pre_|post_)?(reload|tidy|status)|restart$|metrics$|haproxy_ctld)/.test(file))
    return 'Gearshift has no such step.';
  if (SOURCED_HOOKS.some((hook) => file.startsWith(`${hook}_`)))
    return 'it is for another cartridge or an older version.';
  return `no hook has that name. ${didYouMean(file.replace(/\.\w+$/, ''), HOOKS)}`;
}
