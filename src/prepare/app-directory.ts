import { join, relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { isInside } from '../base/files.ts';
import { existsSync, lstatSync, realpathSync, statSync } from '../base/guarded-fs.ts';
import type { Report } from '../base/progress.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { peek } from '../cartridges/advice/read.ts';
import { languagesIn } from '../cartridges/languages.ts';
import { findApp, type Live } from '../cartridges/monorepo/find-app.ts';
import { isWorkspaceTop } from '../cartridges/monorepo/workspace.ts';
import { isInnerPath, storeAppDirectory, storedAppDirectory } from '../gear/app-directory.ts';
import { pathList } from '../gear/data-files.ts';
import type { Gear } from '../gear/gear.ts';
import type { DeploymentPaths } from '../gear/paths.ts';
import { filesIn } from '../hooks/find.ts';

/**
 * Settles which folder of a staged repository is the app: the one that `option` names, or else the one that a search
 * finds. From here on, that folder is `paths.repo`.
 */
export function chooseAppDirectory(
  paths: DeploymentPaths,
  option: string,
  report: Report,
  live?: Live,
): void {
  // An artifact that was made from a deployment names its own.
  if (option === '' && storedAppDirectory(paths.root)) return;
  const path = option === '' ? findApp(paths.checkout, live) : namedDirectory(paths.checkout, option);
  storeAppDirectory(paths.root, path ? { path, found: option === '' } : undefined);
  const text = path && unreadAtTop(paths.checkout, path);
  if (text) report({ type: 'notice', text });
}

export function liveDirectory({ paths, state }: Gear): Live | undefined {
  const active = state.deployments.find(({ id }) => id === state.active);
  return active && (storedAppDirectory(paths.deployment(active.dir).root) ?? 'top');
}

/** The real path of the directory that root_directory names, or "" for the top. */
function namedDirectory(top: string, option: string): string {
  const refuse = (cause: string, hint: string): GearError =>
    new GearError(
      'invalid_config',
      `root_directory is ${quoted(option)}, ${cause}.`,
      `${hint}Name the app's folder from the top of the repository, or "." for the top itself: gear config root_directory FOLDER`,
    );
  let directory = top;
  for (const name of option.split('/')) {
    const next = join(directory, name);
    if (!lstatSync(next, { throwIfNoEntry: false })) {
      const folders = filesIn(directory, '.').filter((each) => existsSync(`${join(directory, each)}/`));
      const known = folders.filter(isInnerPath).map((each) => relative(top, join(directory, each)));
      const listing = known.length > 0 ? `There is ${pathList(known, 8)}. ` : '';
      throw refuse(
        `and what was sent has no ${quoted(relative(top, next))}`,
        didYouMean(relative(top, next), known) || listing,
      );
    }
    if (!existsSync(next) || !isInside(realpathSync(top), realpathSync(next)))
      throw refuse('which is a link to nothing in the repository', '');
    if (!statSync(next).isDirectory()) throw refuse(`and ${quoted(relative(top, next))} is a file`, '');
    directory = next;
  }
  const path = relative(realpathSync(top), realpathSync(directory));
  if (path !== '' && !isInnerPath(path))
    throw refuse('which is a link to a folder with an unusable name', '');
  return path;
}

/** A Procfile or a .gear/ at the top is named, unless the app has its own, or it belongs to an app at the top. */
function unreadAtTop(top: string, path: string): string | undefined {
  const unread = ['Procfile', '.gear', '.openshift'].filter(
    (name) => existsSync(join(top, name)) && !existsSync(join(top, path, name)),
  );
  if (unread.length === 0) return undefined;
  const isAnotherApps =
    languagesIn(top).length > 0 && !isWorkspaceTop(top) && !peek(top, 'Procfile').includes(path);
  if (isAnotherApps) return undefined;
  const names = unread.map((name) => (name === 'Procfile' ? 'the Procfile' : `${name}/`)).join(' and ');
  const [verb, them] = unread.length > 1 ? ['are', 'them'] : ['is', 'it'];
  return `The app is in ${pathList([path])}, so ${names} at the top of the repository ${verb} not read. To use ${them}, move ${them} there. Commands run in that folder, and paths start from it.`;
}
