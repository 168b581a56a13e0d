import { dirname, relative, resolve } from 'node:path';
import { hasCode } from '../../base/errors.ts';
import { isInside } from '../../base/files.ts';
import { existsSync } from '../../base/guarded-fs.ts';
import { hashOfPath } from '../../content/scan.ts';
import { checkoutOf } from '../../gear/app-directory.ts';
import { readAppFile } from '../../gear/config-file.ts';
import type { Installer } from './installer.ts';
import { lockedRequirements } from './locks.ts';
import type { OwnProject } from './own-code.ts';
import { NO_PROJECT, type Project, readProject } from './project.ts';
import { dependencySource, installsItself, type Source } from './source.ts';
import { tableRequirements } from './tables.ts';

const EDITABLE = /^[ \t]*(?:-e|--editable)[ =]+(.*)/gm;

export interface Requirements {
  text: string;
  /** Whether the text comes from a lock file, and so lists every package that is needed. */
  locked: boolean;
  /** The hashes of the wheels, directories and other requirements files that it names. The repository's name is "". */
  localFiles: Record<string, string | undefined>;
  /** What those other files install as editable. */
  editables: string[];
  project: Project;
  /** The other projects of the repository that a lock file installs as editable. */
  members: OwnProject[];
}

export async function readRequirements(
  repo: string,
  legacy: boolean,
  installer: Installer,
): Promise<Requirements> {
  const source = dependencySource(repo, legacy);
  const isListed = source?.file === 'requirements.txt';
  const read = (directory: string): Promise<Project> =>
    readProject(directory, installer.python.executable, installer.place);
  const project = isListed ? await projectIfReadable(repo, installer) : await read(repo);
  const locked = source?.kind === 'lock' || source?.kind === 'uv sources';
  const members: OwnProject[] = [];
  const lines: string[] = [];
  if (locked) {
    for (const line of await lockedRequirements(repo, source, installer)) {
      const [, editable, path] = /^(-e )?(\.\/[^\s[]*)/.exec(line) ?? [];
      const directory = resolve(repo, path ?? '');
      if (path && directory === repo) continue;
      const member = path && editable && isInside(checkoutOf(repo), directory) && (await read(directory));
      if (member && member.name && !member.needs_build) members.push({ directory, project: member });
      else lines.push(line);
    }
    if (project.needs_build) lines.push('.');
  } else lines.push(declaredRequirements(repo, source, project, legacy));
  // An editable install would point at the staging directory.
  const text = lines.join('\n').replace(EDITABLE, '$1');
  return { text, locked, project, members, ...(await localInputs(repo, text, installer)) };
}

function declaredRequirements(
  repo: string,
  source: Source | undefined,
  project: Project,
  legacy: boolean,
): string {
  if (source?.file === 'requirements.txt') return readAppFile(repo, source.file) ?? '';
  if (source?.kind === 'table') return tableRequirements(repo, source.file);
  const declared = project.requirements.join('\n');
  if (source?.kind === 'requirements' && declared === '') return `-r ${source.file}`;
  return project.needs_build && !installsItself(repo, legacy) ? '.' : declared;
}

async function localInputs(
  repo: string,
  text: string,
  { place }: Installer,
): Promise<Pick<Requirements, 'localFiles' | 'editables'>> {
  const localFiles: Requirements['localFiles'] = {};
  const editables: string[] = [];
  const top = checkoutOf(repo);
  const follow = async (requirements: string, directory: string): Promise<void> => {
    editables.push(...[...requirements.matchAll(EDITABLE)].map(([, target = '']) => target));
    for (const word of [...words(requirements), place.env.PIP_FIND_LINKS ?? []].flat()) {
      // pip looks for another requirements file beside this one, and for a project from where it runs.
      for (const path of new Set([directory, repo].map((base) => resolve(base, word)))) {
        const name = relative(repo, path);
        if (!isInside(top, path) || !existsSync(path) || name in localFiles) continue;
        localFiles[name] = await hashOfPath(path);
        if (/\.(txt|in|pip)$/.test(name)) await follow(readAppFile(repo, name) ?? '', dirname(path));
      }
    }
  };
  await follow(text, repo);
  return { localFiles, editables };
}

/** Beside a requirements.txt, the project's files may be only for tools, and need not be readable here. */
async function projectIfReadable(repo: string, { python, place }: Installer): Promise<Project> {
  try {
    return await readProject(repo, python.executable, { ...place, report: () => {} });
  } catch (error) {
    place.signal?.throwIfAborted();
    if (hasCode(error, 'build_failed', 'invalid_config')) return NO_PROJECT;
    throw error;
  }
}

/** The words that may be paths. A bare name on a line of its own is a package, even if a folder has that name too. */
function words(requirements: string): string[] {
  const parts = requirements
    .replace(/(^|\s)#.*|--hash[= ]\S+/gm, '')
    .replace(/^[ \t]*[a-z\d][\w-]*(?=[ \t]*([[<>=~!;]|\r?$))/gim, '')
    .split(/[\s=;]+/);
  return parts
    .map((word) => word.replace(/^(-[rcf](?=.)|([\w.-]+@)?file:(\/\/)?)|[[#].*/g, ''))
    .filter(Boolean);
}
