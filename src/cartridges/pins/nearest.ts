import { join, relative } from 'node:path';
import { directoriesUpwards } from '../../gear/app-directory.ts';
import { type VersionPin, versionPins } from './versions.ts';

/** The pins of the app's directory, and then those of each directory above it in its repository. */
export function nearestPins(repo: string): VersionPin[] {
  return directoriesUpwards(repo).flatMap((directory) =>
    versionPins(directory).map((pin) => ({ ...pin, source: join(relative(repo, directory), pin.source) })),
  );
}
