import { closeSync, constants, fstatSync, lstatSync, openSync, readlinkSync, type Stats } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { GearError, hasErrno } from './errors.ts';
import { appsDirectory, type Tenancy } from './tenancy.ts';

/** Opens a place, and not the file: nothing is read, and no pipe or device notices. Node has no name for it. */
const O_PATH = 0o10000000;
const MOST_LINKS = 40;

/** A place in an isolated gear, held open so that no rename or new link can make it another. */
export interface Pin {
  /** What to give the kernel for it. */
  at: string;
  /** Where it is, with no link in the path. */
  real: string;
  /** Whether it is among the app's own files. */
  apps: boolean;
  fd: number;
}

/**
 * Pins the directory entry at `path`, which need not exist, or with `target` the file or directory that it stands for.
 * The kernel follows no link on the way: each is read here, and taken only if it ends among the app's own files.
 */
export function pin(tenancy: Tenancy, path: string, what: 'entry' | 'target'): Pin {
  const written = resolve(path);
  // While tar or the unpacker fills it as root, nothing else may be written in the staging directory.
  const isStaged = (place: string): boolean => place.startsWith(`${tenancy.home}/staging/`);
  let real = written;
  for (let links = 0; links < MOST_LINKS; links++) {
    if (!real.startsWith(`${tenancy.home}/`)) break;
    const own = appsDirectory(tenancy, real);
    const held = what === 'entry' ? dirname(real) : real;
    const found = descend(own ? dirname(own) : tenancy.home, held);
    if (typeof found === 'string') {
      real = what === 'entry' ? `${found}/${basename(real)}` : found;
    } else if (real === written || (appsDirectory(tenancy, held) && (isStaged(written) || !isStaged(real)))) {
      const at = what === 'entry' ? `${pathOf(found)}/${basename(real)}` : pathOf(found);
      return { at, real, apps: own !== undefined, fd: found };
    } else {
      closeSync(found);
      break;
    }
  }
  throw refusal(tenancy, written, "is a link, or lies below one, that leads out of the app's own files");
}

export function refusal({ home }: Tenancy, path: string, why: string): GearError {
  const name = path.slice(home.length + 1).replace(/^staging\/next\/(repo\/)?/, '');
  return new GearError(
    'isolation_failed',
    `${JSON.stringify(name)} ${why}.`,
    'Under isolation the agent does not touch it. Put a plain file or directory there.',
  );
}

export function pathOf(fd: number): string {
  return `/proc/self/fd/${fd}`;
}

/** Holds whatever has this name, be it a link. */
export function hold(path: string | Buffer): { fd: number; stats: Stats } {
  const fd = openSync(path, O_PATH | constants.O_NOFOLLOW);
  return { fd, stats: fstatSync(fd) };
}

/** Opens `path` one name at a time from the agent's directory `start`. At a link, returns the path by way of it. */
function descend(start: string, path: string): number | string {
  const names = path.slice(start.length).split('/').filter(Boolean);
  let fd = openSync(start, O_PATH);
  for (const [index, name] of names.entries()) {
    const parent = fd;
    const entry = `${pathOf(parent)}/${name}`;
    try {
      const next = index === names.length - 1 ? holdUnlessLink(entry) : enterUnlessLink(entry);
      if (next === undefined)
        return resolve(start, ...names.slice(0, index), readlinkSync(entry), ...names.slice(index + 1));
      fd = next;
    } finally {
      closeSync(parent);
    }
  }
  return fd;
}

function holdUnlessLink(entry: string): number | undefined {
  const { fd, stats } = hold(entry);
  if (!stats.isSymbolicLink()) return fd;
  closeSync(fd);
  return undefined;
}

function enterUnlessLink(entry: string): number | undefined {
  try {
    return openSync(entry, O_PATH | constants.O_NOFOLLOW | constants.O_DIRECTORY);
  } catch (error) {
    if (hasErrno(error, 'ENOTDIR') && lstatSync(entry).isSymbolicLink()) return undefined;
    throw error;
  }
}

/** Does `work` on a pinned place. Errors name the path as it was written. */
export function pinned<T>(
  tenancy: Tenancy,
  path: string,
  what: 'entry' | 'target',
  work: (pin: Pin) => T,
): T {
  let place: Pin | undefined;
  try {
    place = pin(tenancy, path, what);
    return work(place);
  } catch (error) {
    if (error instanceof Error && 'errno' in error)
      error.message = error.message.replace(/'\/proc\/self\/fd\/[^']*'/, () => `'${path}'`);
    throw error;
  } finally {
    if (place) closeSync(place.fd);
  }
}
