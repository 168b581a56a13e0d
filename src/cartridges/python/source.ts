import { basename, join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import { allHooks, findHook, textOf } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { appFolders, isPlainPath } from '../folders.ts';
import { dataIn, entriesOf, textIn, valueAt } from '../pins/files.ts';
import { procfile, readProcfile } from '../procfile.ts';
import { listOf, packageName } from './pyproject.ts';

/** Where projects that split their requirements keep those for production, with the most complete first. */
const SPLIT_REQUIREMENTS = ['production', 'prod', 'base', 'common', 'main', 'requirements'].flatMap(
  (stem) => [`requirements/${stem}.txt`, `requirements-${stem}.txt`, `requirements_${stem}.txt`],
);

/** Each lock file, and the file without which it means nothing. */
const LOCKS = [
  ['uv.lock', 'pyproject.toml'],
  ['poetry.lock', 'pyproject.toml'],
  ['pdm.lock', 'pyproject.toml'],
  ['Pipfile.lock', 'Pipfile.lock'],
  ['pylock.toml', 'pylock.toml'],
] as const;

/** The file that says what to install, and how it is read. */
export interface Source {
  kind: 'requirements' | 'lock' | 'project' | 'uv sources' | 'table';
  file: string;
}

/**
 * Undefined for an app that declares no dependencies. A `legacy` app keeps the file that it has been installed from,
 * since the versions of a lock file that was never read may be older than those that it runs with.
 */
export function dependencySource(repo: string, legacy: boolean): Source | undefined {
  if (/^[ \t]*[^\s#]/m.test(textIn(repo, 'requirements.txt')))
    return { kind: 'requirements', file: 'requirements.txt' };
  const pyproject = dataIn(repo, 'pyproject.toml');
  const project = projectSource(repo, pyproject);
  if (installsItself(repo, legacy)) return project;
  const split = splitRequirements(repo) ?? (legacy ? undefined : besideManagePy(repo));
  const plain = project ?? (split ? { kind: 'requirements' as const, file: split } : undefined);
  const uv = hasUvSources(pyproject) ? { kind: 'uv sources' as const, file: 'pyproject.toml' } : undefined;
  if (legacy && plain && !uv) return plain;
  return lockSource(repo) ?? uv ?? plain ?? tableSource(repo, pyproject);
}

/** The file to install where the requirements are split and there is no requirements.txt. */
export function splitRequirements(repo: string): string | undefined {
  return SPLIT_REQUIREMENTS.find((name) => existsSync(join(repo, name)));
}

/** Whether a hook or a process installs the app's Python packages. In a legacy app, `uv run` is the host's and does. */
export function installsItself(repo: string, legacy: boolean): boolean {
  const commands = ownCommands(repo);
  return (
    /\b(pip3?|poetry|pipenv|pdm|uv)\b(?! run\b).*\b(install|sync)\b/.test(commands) ||
    (legacy && /\buv run\b/.test(commands))
  );
}

/** The text of the app's hooks and of its processes' commands. */
export function ownCommands(repo: string): string {
  return [
    ...allHooks(repo, 'python').map(textOf),
    ...readProcfile(repo).values(),
    ...Object.values(readAppConfig(repo).processes).flatMap(({ command }) => command ?? []),
  ].join('\n');
}

/** Whether the app's lists of dependencies seem to name a package. Only the install can tell for certain. */
export function mentionsPackage(repo: string, source: Source | undefined, name: string): boolean {
  const files = source?.kind === 'requirements' ? [source.file, 'requirements/base.txt'] : [source?.file];
  const pattern = new RegExp(`(^[ \\t]*|["'])${name.replaceAll('-', '[-_.]')}(?![\\w.-])`, 'im');
  return files.some((file) => file !== undefined && pattern.test(textIn(repo, file)));
}

function lockSource(repo: string): Source | undefined {
  const has = (name: string): boolean => existsSync(join(repo, name));
  const own = LOCKS.find(([lock, manifest]) => has(lock) && has(manifest))?.[0];
  const file = own ?? workspaceLock(repo);
  return file ? { kind: 'lock', file } : undefined;
}

/** A member of a uv workspace has its lock file further up. */
function workspaceLock(repo: string): string | undefined {
  const lock = findUpwards(repo, 'uv.lock');
  const name = packageName(String(valueAt(dataIn(repo, 'pyproject.toml'), 'project', 'name')));
  return lock && listOf(valueAt(dataIn(repo, lock), 'manifest', 'members')).includes(name) ? lock : undefined;
}

function projectSource(repo: string, pyproject: unknown): Source | undefined {
  const project = (field: string): unknown[] => listOf(valueAt(pyproject, 'project', field));
  const isDynamic = project('dynamic').includes('dependencies') && !valueAt(pyproject, 'tool', 'poetry');
  const file =
    project('dependencies').length > 0 || isDynamic
      ? 'pyproject.toml'
      : ['setup.cfg', 'setup.py'].find((name) => /\binstall_requires\b/.test(peek(repo, name)));
  return file ? { kind: 'project', file } : undefined;
}

/** pip would take another package of the same name from the index. */
function hasUvSources(pyproject: unknown): boolean {
  const wanted = listOf(valueAt(pyproject, 'project', 'dependencies'))
    .map(String)
    .map(packageName);
  return entriesOf(valueAt(pyproject, 'tool', 'uv', 'sources')).some(([name]) =>
    wanted.includes(packageName(name)),
  );
}

function tableSource(repo: string, pyproject: unknown): Source | undefined {
  const poetry = entriesOf(valueAt(pyproject, 'tool', 'poetry', 'dependencies'));
  if (poetry.some(([name]) => name !== 'python')) return { kind: 'table', file: 'pyproject.toml' };
  return /^\[packages\]/m.test(textIn(repo, 'Pipfile')) ? { kind: 'table', file: 'Pipfile' } : undefined;
}

function besideManagePy(repo: string): string | undefined {
  return appFolders(repo, 1)
    .filter((folder) => isPlainPath(folder) && existsSync(join(repo, folder, 'manage.py')))
    .map((folder) => join(folder, 'requirements.txt'))
    .find((file) => existsSync(join(repo, file)));
}

/** The program whose lock file this is. */
export function toolOf(lock: string): string {
  return basename(lock).replace(/\..*/, '').replace('Pipfile', 'pipenv');
}

/** Whether the app has both a build hook and a Procfile, and so may work without anything that a plan would add. */
export function buildsItself(repo: string): boolean {
  return procfile.detect(repo) && findHook(repo, 'build') !== undefined;
}
