import { join, relative, resolve } from 'node:path';
import { isInside } from '../../base/files.ts';
import { chmodSync, existsSync, mkdirSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import type { Project } from './project.ts';
import { sitePackages } from './virtualenv.ts';

// The app's own packages are installed as an editable install would: they are imported from repo/, so they are never
// stale, and no build backend is needed. The files for that lie outside the virtualenv, which is cached, and every
// build writes them anew.

const FOLDER = 'project';
const ENTRY_POINT = /^([\w.]+) *: *([\w.]+)/;

/** A project of the repository that is imported from where it lies. */
export interface OwnProject {
  directory: string;
  project: Project;
}

export function ownFolder(dependencies: string): string {
  return join(dependencies, FOLDER);
}

/** Where the app's console scripts are. */
export function ownScripts(dependencies: string): string {
  return join(dependencies, FOLDER, 'bin');
}

/** An app whose modules lie at its top, and which is no package, runs without being installed. */
export function needsInstalling(repo: string, project: Project): boolean {
  const elsewhere = importRoots(repo, project).some((root) => root !== repo);
  return (
    project.name !== undefined &&
    (elsewhere || project.is_package || Object.keys(project.entry_points).length > 0)
  );
}

/** Has a new virtualenv look in the folder that `installOwnCode` writes. */
export function linkToOwnCode(venv: string): void {
  const line = `import os, site, sys; site.addsitedir(os.path.join(os.path.dirname(sys.prefix), "${FOLDER}"))\n`;
  for (const directory of sitePackages(venv)) writeFileSync(join(directory, 'gearshift-project.pth'), line);
}

export function installOwnCode({ dependencies }: DeploymentPaths, projects: OwnProject[]): void {
  if (projects.length === 0) return;
  const folder = ownFolder(dependencies);
  for (const { project } of projects) describeProject(dependencies, project);
  const roots = projects.flatMap(({ directory, project }) => importRoots(directory, project));
  writeFileSync(join(folder, 'project.pth'), roots.map((root) => `${relative(folder, root)}\n`).join(''));
}

/** Writes what `importlib.metadata` reads of a project, and its console scripts. */
function describeProject(dependencies: string, { name = '', version, entry_points }: Project): void {
  const folder = ownFolder(dependencies);
  const metadata = join(folder, `${name.replace(/[-.]+/g, '_')}-${version}.dist-info`);
  for (const directory of [metadata, ownScripts(dependencies)]) mkdirSync(directory, { recursive: true });
  writeFileSync(join(metadata, 'METADATA'), `Metadata-Version: 2.1\nName: ${name}\nVersion: ${version}\n`);
  const groups = Object.entries(entry_points).flatMap(([group, entries]) => [
    `[${group}]`,
    ...Object.entries(entries).map((entry) => entry.join(' = ')),
  ]);
  writeFileSync(join(metadata, 'entry_points.txt'), `${groups.join('\n')}\n`);

  for (const [script, target] of Object.entries(entry_points.console_scripts ?? {})) {
    const [, module, callable] = ENTRY_POINT.exec(target) ?? [];
    if (!module || !callable || !/^\w[\w.-]*$/.test(script)) continue;
    const path = join(ownScripts(dependencies), script);
    writeFileSync(path, launcher(module, callable));
    chmodSync(path, 0o755);
  }
}

function importRoots(repo: string, { roots }: Project): string[] {
  const usual = [
    existsSync(join(repo, 'src')) && !existsSync(join(repo, 'src/__init__.py')) ? ['src'] : [],
    '.',
  ].flat();
  const paths = (roots.length > 0 ? roots : usual).map((root) => resolve(repo, root));
  return [...new Set(paths)].filter((path) => isInside(repo, path) && !path.includes('\n'));
}

/** To a shell, the second line starts the virtualenv's Python. To Python, it begins a string. */
function launcher(module: string, callable: string): string {
  return [
    '#!/bin/sh',
    `'''exec' "$(dirname "$(readlink -f "$0")")/../../venv/bin/python" "$0" "$@"`,
    "' '''",
    'import sys',
    `from ${module} import ${callable.split('.')[0]}`,
    "if __name__ == '__main__':",
    `    sys.exit(${callable}())`,
    '',
  ].join('\n');
}
