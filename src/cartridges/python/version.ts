import { join, relative } from 'node:path';
import { directoriesUpwards } from '../../gear/app-directory.ts';
import { allows } from '../pins/ranges.ts';
import { type VersionPin, versionPins } from '../pins/versions.ts';

/** The version of Python that a repository asks for. A file that names one wins over a range that a project supports. */
export function requestedPython(repo: string): VersionPin | undefined {
  const pins = directoriesUpwards(repo)
    .flatMap((directory) =>
      versionPins(directory).map((pin) => ({ ...pin, source: join(relative(repo, directory), pin.source) })),
    )
    .filter(({ tool }) => tool === 'python')
    .map((pin) => ({ ...pin, wanted: pin.wanted.replace(/^c?python[-@]?/i, '') }))
    // .python-version may also have the name of one of pyenv's virtualenvs, or "system".
    .filter(({ wanted }) => /^([<>=~^!\s]*\d|pypy|graalpy)/.test(wanted));
  const isNamed = ({ notation }: VersionPin): boolean => notation !== 'list';
  const byFile = (name: string): VersionPin | undefined => pins.find(({ source }) => source.endsWith(name));
  return (
    byFile('.python-version') ?? byFile('(requires.python_full_version)') ?? pins.find(isNamed) ?? pins[0]
  );
}

export function fits({ wanted, notation }: VersionPin, version: string): boolean {
  // uv takes a range in .python-version too.
  const isRange = /^[<>=~^!]/.test(wanted);
  return allows(wanted, isRange ? 'list' : notation, /^[\d.]*\d/.exec(version)?.[0] ?? '');
}

/** The patch release that a request names, if it allows no other. */
export function exactRelease({ wanted }: VersionPin): string | undefined {
  return /^(?:== *)?(3\.\d+\.\d+)$/.exec(wanted)?.[1];
}

export function minorOf(version: string): string {
  return version.split('.').slice(0, 2).join('.');
}

/** Where a range allows several minor versions, the first of these is taken: the newest may lack wheels of older packages. */
export const PREFERRED_MINORS = [12, 13, 11, 14, 10, 15, 9, 8, 16, 17, 18, 19, 20, 7, 6].map(
  (minor) => `3.${minor}`,
);
