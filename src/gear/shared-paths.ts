import { createHash } from 'node:crypto';
import { dirname, extname, join, relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { copyMissing } from '../base/guarded-copy.ts';
import {
  existsSync,
  isRefusal,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from '../base/guarded-fs.ts';
import { quoted } from '../base/text.ts';
import type { DeploymentPaths, GearPaths } from './paths.ts';

// A shared path is a link from each deployment into the gear's data. The links are no part of a deployment's
// contents, so its id is the same on every host. What the app shipped there is, and fills the shared path once.

/** The directory that says which shared paths have been filled. */
const MARKS = '.filled';

export function setAsideDefaults(deployment: DeploymentPaths, shared: string[]): void {
  for (const path of shared) {
    const shipped = linkPath(deployment, path);
    const [aside, stats] = [
      join(deployment.sharedDefaults, bare(path)),
      lstatSync(shipped, { throwIfNoEntry: false }),
    ];
    if (stats?.isSymbolicLink()) rmSync(shipped);
    else if (stats) {
      mkdirSync(dirname(aside), { recursive: true });
      rmSync(aside, { recursive: true, force: true });
      renameSync(shipped, aside);
    }
  }
}

export function linkSharedPaths(gear: GearPaths, deployment: DeploymentPaths, shared: string[]): void {
  for (const path of shared) {
    const link = join(deployment.repo, bare(path));
    rmSync(link, { recursive: true, force: true });
    symlinkSync(relative(dirname(link), join(gear.shared, bare(path))), link);
  }
}

/** Creates the shared paths that the gear does not have yet. No file that exists is ever changed. */
export async function provideSharedPaths(
  gear: GearPaths,
  deployment: DeploymentPaths,
  shared: string[],
): Promise<void> {
  for (const path of shared) {
    const [target, shipped] = [join(gear.shared, bare(path)), join(deployment.sharedDefaults, bare(path))];
    const filled = join(gear.shared, MARKS, createHash('sha1').update(bare(path)).digest('hex'));
    const existing = lstatSync(target, { throwIfNoEntry: false });
    if (existing && existsSync(filled)) continue;
    for (const file of [target, filled]) mkdirSync(dirname(file), { recursive: true });
    if (existing) {
      // It is there for a narrower shared path of earlier versions, or the operator made it.
      if (existing.isDirectory() && existsSync(`${shipped}/`)) await copyMissing(shipped, target);
    } else if (existsSync(shipped)) {
      const copy = join(gear.shared, '.filling');
      rmSync(copy, { recursive: true, force: true });
      await copyMissing(shipped, copy);
      renameSync(copy, target);
    } else if (path.endsWith('/') || !(extname(path) || /(^|\/)\.env$/.test(path))) {
      mkdirSync(target);
    }
    writeFileSync(filled, '');
  }
}

/** Whether there is anything in a data directory but empty directories and our own marks. */
export function holdsFiles(directory: string): boolean {
  try {
    return (ifExists(() => readdirSync(directory, { withFileTypes: true })) ?? []).some(
      (entry) => !entry.isDirectory() || (entry.name !== MARKS && holdsFiles(join(directory, entry.name))),
    );
  } catch (error) {
    // The app has just put a link in a directory's place.
    if (isRefusal(error)) return true;
    throw error;
  }
}

export function bare(path: string): string {
  return path.replace(/\/$/, '');
}

/** Makes the directories above a shared path, none of which may be a link. */
function linkPath({ repo }: DeploymentPaths, path: string): string {
  let directory = repo;
  for (const part of bare(path).split('/').slice(0, -1)) {
    directory = join(directory, part);
    const stats = lstatSync(directory, { throwIfNoEntry: false });
    if (!stats) mkdirSync(directory);
    else if (!stats.isDirectory()) {
      throw new GearError(
        'invalid_config',
        `The shared path ${quoted(path)} lies below ${quoted(relative(repo, directory))}, which is a link or a file.`,
        'In shared_paths, name the real path.',
      );
    }
  }
  return join(repo, bare(path));
}
