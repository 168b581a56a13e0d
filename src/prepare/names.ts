import { join } from 'node:path';
import { isInside } from '../base/files.ts';
import { existsSync, lstatSync, realpathSync, renameSync } from '../base/guarded-fs.ts';
import type { Report } from '../base/progress.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { configFolder, isOpenShiftApp } from '../gear/app-config.ts';
import { normalKey } from '../gear/config-file.ts';
import { FREQUENCIES } from '../hooks/cron.ts';
import { filesIn, MARKERS } from '../hooks/find.ts';

const CONFIGURATION = ['application.yml', 'application.yaml', 'health_checks.yml', 'health_checks.yaml'];

const KNOWN: [string, readonly string[]][] = [
  ['.', ['action_hooks', 'configuration', 'cron', 'markers']],
  ['configuration', CONFIGURATION],
  ['cron', FREQUENCIES],
  ['markers', MARKERS],
];

/**
 * Gives a staged app's configuration the names that Gearshift looks for, where only letter case or a hyphen
 * differs, and tells the user of whatever else would be passed over.
 */
export function normalizeNames(repo: string, report: Report): void {
  const notice = (text: string): void => report({ type: 'notice', text: text.trim() });
  mendNames(repo, '.', ['package.json', 'requirements.txt', '.gear', '.openshift']);
  if (!isOpenShiftApp(repo) && existsSync(join(repo, '.openshift'))) {
    notice('.openshift/ is not read, since there is a .gear/. Keep everything in one of them.');
  }
  for (const [below, known] of KNOWN) {
    const folder = join(configFolder(repo), below);
    for (const name of mendNames(repo, folder, known).filter((other) => !/^(\.|readme)/i.test(other))) {
      const advice =
        below === '.' && CONFIGURATION.includes(normalKey(name))
          ? 'Move it into configuration/.'
          : didYouMean(name, known);
      // OpenShift's cartridges kept files of their own there.
      if (advice || !isOpenShiftApp(repo)) notice(`${quoted(join(folder, name))} is not read. ${advice}`);
    }
  }
}

/** Returns the names in `folder` that are none of `known`. */
function mendNames(repo: string, folder: string, known: readonly string[]): string[] {
  return filesIn(repo, folder).filter((name) => {
    const meant = known.find((other) => other === normalKey(name));
    if (meant === undefined || meant === name) return meant === undefined;
    const path = join(repo, folder, meant);
    if (lstatSync(path, { throwIfNoEntry: false }) || !isInside(repo, realpathSync(join(repo, folder))))
      return true;
    renameSync(join(repo, folder, name), path);
    return false;
  });
}
