import { spawnSync } from 'node:child_process';
import { constants, cpSync, lstatSync, mkdirSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { isInside } from '../base/files.ts';
import { type DeploymentPaths, deploymentPaths } from '../gear/paths.ts';

const MOST_FILES_OUTSIDE_GIT = 10_000;
const NEVER_PUSHED = /^(\.git|node_modules|\.?venv|__pycache__)$/;

export interface PushedFiles {
  /** A copy of the files, laid out as a deployment, which the caller may change. */
  paths: DeploymentPaths;
  /** The current directory's path in the repository, or "" at its top. */
  folder: string;
  /** Whether a push of the latest commit would lack some of the files, or have them otherwise. */
  uncommitted: boolean;
}

/**
 * Gives `work` the files that a push would have once all were committed. What git ignores is left out, since a local
 * build's output would change the plan. Outside a work tree, that is the current directory.
 */
export function withPushedFiles<T>(work: (files: PushedFiles) => T): T {
  const here = realpathSync('.');
  const source = git(here, 'rev-parse', '--show-toplevel')?.replace(/\n$/, '');
  const paths = deploymentPaths(realpathSync(mkdtempSync(join(tmpdir(), 'gear-plan-'))));
  const top = paths.checkout;
  const options = { recursive: true, verbatimSymlinks: true, mode: constants.COPYFILE_FICLONE };
  try {
    for (const directory of [top, paths.dependencies]) mkdirSync(directory);
    if (!source) {
      let count = 0;
      const filter = (path: string): boolean => {
        if (isInside(path, top) || ++count > MOST_FILES_OUTSIDE_GIT) throw notAnApp();
        return path === here || isSource(path);
      };
      cpSync(here, top, { ...options, filter });
      return work({ paths, folder: '', uncommitted: false });
    }
    const listed = git(source, 'ls-files', '-z', '--cached', '--others', '--exclude-standard') ?? '';
    for (const name of new Set(listed.split('\0').filter(Boolean))) {
      // A file may have been deleted, and a submodule is listed as one name.
      if (lstatSync(join(source, name), { throwIfNoEntry: false }))
        cpSync(join(source, name), join(top, name), { ...options, filter: isSource });
    }
    const uncommitted = Boolean(git(source, 'status', '--porcelain'));
    return work({ paths, folder: relative(source, here), uncommitted });
  } finally {
    rmSync(paths.root, { recursive: true, force: true });
  }
}

function isSource(path: string): boolean {
  const stats = lstatSync(path);
  return stats.isDirectory() ? !NEVER_PUSHED.test(basename(path)) : stats.isFile() || stats.isSymbolicLink();
}

function notAnApp(): GearError {
  return new GearError(
    'usage',
    'This directory is no git work tree, and holds more than one app would.',
    "Run gear plan in the app's own directory, after `git init` there.",
  );
}

function git(cwd: string, ...args: string[]): string | undefined {
  const { status, stdout } = spawnSync('git', args, { cwd, encoding: 'utf8', maxBuffer: 1 << 30 });
  return status === 0 ? stdout : undefined;
}
