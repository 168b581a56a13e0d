import { basename, dirname, join, relative } from 'node:path';
import { readHead } from '../base/files.ts';
import { existsSync, rmSync, writeFileSync } from '../base/guarded-fs.ts';

// A deployment has the whole repository in `repo/`. Where the app is one folder of it, a file among the deployment's
// contents names that folder. So it counts towards the id, and goes wherever the deployment is sent.

export interface AppDirectory {
  /** From the top of the repository, with no slash at either end. */
  path: string;
  /** Whether a search found it, where otherwise the option root_directory named it. */
  found: boolean;
}

/** Undefined if the app of the deployment at `root` is the top of its repository. */
export function storedAppDirectory(root: string): AppDirectory | undefined {
  if (!existsSync(fileIn(root))) return undefined;
  try {
    const { path, found } = JSON.parse(readHead(fileIn(root), 8192).toString()) as Record<string, unknown>;
    return typeof path === 'string' && isInnerPath(path) ? { path, found: found === true } : undefined;
  } catch {
    // An artifact may have a file of its own there.
    return undefined;
  }
}

export function storeAppDirectory(root: string, directory: AppDirectory | undefined): void {
  rmSync(fileIn(root), { force: true });
  if (directory) writeFileSync(fileIn(root), `${JSON.stringify({ format: 1, ...directory })}\n`);
}

/** The top of the repository that has the app's directory `repo`. */
export function checkoutOf(repo: string): string {
  for (let top = dirname(repo); top !== dirname(top); top = dirname(top))
    if (basename(top) === 'repo' && storedAppDirectory(dirname(top))?.path === relative(top, repo))
      return top;
  return repo;
}

/** The app's directory, and then each one above it up to the top of the repository. */
export function directoriesUpwards(repo: string): string[] {
  const top = checkoutOf(repo);
  const upFrom = (directory: string): string[] =>
    directory === top ? [top] : [directory, ...upFrom(dirname(directory))];
  return upFrom(repo);
}

/** The nearest file of this name, as a path from the app's directory, such as `.nvmrc` or `../../.nvmrc`. */
export function findUpwards(repo: string, name: string): string | undefined {
  const directory = directoriesUpwards(repo).find((each) => existsSync(join(each, name)));
  return directory && relative(repo, join(directory, name));
}

/** Whether a path leads down from a directory, with no `.`, `..` or control character in it. */
export function isInnerPath(path: string): boolean {
  return path.split('/').every((name) => !/^\.{0,2}$|\p{Cc}/u.test(name) && Buffer.byteLength(name) < 256);
}

function fileIn(root: string): string {
  return join(root, 'dependencies', 'gearshift-directory.json');
}
