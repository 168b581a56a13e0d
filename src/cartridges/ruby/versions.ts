import { join, relative } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { directoriesUpwards } from '../../gear/app-directory.ts';
import { allows } from '../pins/ranges.ts';
import { type VersionPin, versionPins } from '../pins/versions.ts';

export interface Ruby {
  /** The interpreter itself, and no version manager's shim. */
  path: string;
  version: string;
}

/** The versions that the app asks for, or else the nearest directory above it in its repository. */
export function rubyPins(repo: string): VersionPin[] {
  const pinsIn = (directory: string): VersionPin[] =>
    versionPins(directory)
      .filter(({ tool }) => tool === 'ruby')
      .map((pin) => ({
        ...pin,
        wanted: pin.wanted.replace(/^ruby-|-?p\d+$|@.*/g, '').replace(/^(latest|stable)$/, '*'),
        source: join(relative(repo, directory), pin.source),
      }));
  return (
    directoriesUpwards(repo)
      .map(pinsIn)
      .find((pins) => pins.length > 0) ?? []
  );
}

export function meets(pins: VersionPin[], version: string): boolean {
  return pins.every(({ wanted, notation }) => allows(wanted, notation, version));
}

/**
 * The first of the host's Rubies that meets every pin, or else the newest that differs only in its patch release. Such
 * releases share their gems and their native extensions.
 */
export function chooseRuby(pins: VersionPin[], rubies: Ruby[]): Ruby {
  const newestFirst = rubies.toSorted((a, b) => b.version.localeCompare(a.version, 'en', { numeric: true }));
  const chosen =
    rubies.find(({ version }) => meets(pins, version)) ??
    newestFirst.find(({ version }) => meets(pins, seriesOf(version)));
  if (chosen) return chosen;
  const versions = [...new Set(newestFirst.map(({ version }) => version))];
  const [wanted = 'VERSION'] = pins.flatMap((pin) => /^\d[\d.]*$/.exec(pin.wanted) ?? []);
  const asked = pins.length > 0 ? `The app asks for Ruby ${describePins(pins)}` : 'This is a Ruby app';
  throw new GearError(
    'build_failed',
    `${asked}, and this host has ${versions.join(', ') || 'no Ruby that the app can run'}.`,
    pins.length === 0
      ? 'Install it on the host: apt install ruby-full build-essential'
      : `Install it on the host, as with: ruby-build ${wanted} /opt/rubies/${wanted}. The versions of rbenv, asdf and mise are found too. ` +
          'Or ask for a version that the host has, or deploy the app from a Dockerfile.',
  );
}

export function describePins(pins: VersionPin[]): string {
  return pins.map(({ wanted, source }) => `${quoted(wanted)} in ${source}`).join(' and ');
}

/** Such as 3.1 for 3.1.2. */
export function seriesOf(version: string): string {
  return version.split('.', 2).join('.');
}
