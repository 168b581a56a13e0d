import { join } from 'node:path';
import { readdirSync } from '../base/guarded-fs.ts';
import { shellWords } from '../hooks/interpreter.ts';

const NOT_THE_APP = /^(\..*|node_modules|vendor|venv|__pycache__|tests?|docs?|examples?|scripts|tools)$/;

/** The folders in which an app's own code may lie, down to `depth` levels, with the shallow ones first. */
export function appFolders(repo: string, depth: number, parents = ['.']): string[] {
  if (depth === 0) return [];
  const folders = parents.flatMap((parent) =>
    readdirSync(join(repo, parent), { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && !NOT_THE_APP.test(entry.name))
      .map(({ name }) => join(parent, name))
      .sort(),
  );
  return [...folders, ...appFolders(repo, depth - 1, folders)];
}

/** The command that makes the likeliest of these folders the app. */
export function rootDirectoryLine(folders: string[]): string {
  const app =
    folders.find((folder) => /(^|\/)(web|app|backend|server|api)$/.test(folder)) ?? folders[0] ?? '';
  return `gear config root_directory ${isPlainPath(app) ? app : shellWords([`./${app}`])}`;
}

/** Whether a name from the repository can go into a suggested command as it is. */
export function isPlainPath(path: string): boolean {
  return /^\w[\w./@-]*$/.test(path);
}
