import * as fs from 'node:fs';
import { dirname, resolve } from 'node:path';
import { hasCode, hasErrno } from './errors.ts';
import { hold, type Pin, pathOf, pinned, refusal } from './pin.ts';
import { agentsMode, type Tenancy, tenancyAt } from './tenancy.ts';

// node:fs for code that works where an app can write. In an isolated gear each call is pinned (see pin.ts), opens
// nothing but a plain file, and gives to the app what it makes among the app's files. Elsewhere it is Node's own.

export type { Stats } from 'node:fs';
export { closeSync, constants, fchmodSync, fstatSync, futimesSync, readSync } from 'node:fs';

export const lstatSync = looking('entry', fs.lstatSync);
export const statSync = looking('target', fs.statSync);
export const readdirSync = looking('target', fs.readdirSync);
export const readlinkSync = looking('entry', fs.readlinkSync);

/** What the agent may not look at is not there. */
export function existsSync(path: string): boolean {
  const tenancy = tenancyOf(path);
  if (!tenancy) return fs.existsSync(path);
  try {
    return pinned(tenancy, path, 'target', ({ at }) => fs.existsSync(path.endsWith('/') ? `${at}/` : at));
  } catch {
    return false;
  }
}

export function realpathSync(path: string): string {
  const tenancy = tenancyOf(path);
  return tenancy ? pinned(tenancy, path, 'target', ({ real }) => real) : fs.realpathSync(path);
}

export function openSync(path: string, flags: 'r' | 'w' | 'wx', mode?: number): number {
  const tenancy = tenancyOf(path);
  if (!tenancy) return fs.openSync(path, flags, mode);
  if (flags === 'wx' || (flags === 'w' && !lstatSync(path, { throwIfNoEntry: false }))) {
    return pinned(tenancy, path, 'entry', (place) => {
      const fd = fs.openSync(place.at, 'wx', mode);
      give(tenancy, place, fd);
      return fd;
    });
  }
  return pinned(tenancy, path, 'target', ({ at, fd }) => {
    const stats = fs.fstatSync(fd);
    if (!stats.isFile() && !stats.isDirectory())
      throw refusal(tenancy, path, 'is a socket, a pipe or a device');
    if (flags === 'w' && isShared(tenancy, stats)) throw refusal(tenancy, path, "is not the app's to change");
    const { O_RDONLY, O_WRONLY, O_TRUNC, O_NONBLOCK } = fs.constants;
    try {
      // By taking a lease (fcntl(2)), its owner could otherwise stop the whole agent for 45 s at each open.
      return fs.openSync(at, (flags === 'w' ? O_WRONLY | O_TRUNC : O_RDONLY) | O_NONBLOCK);
    } catch (error) {
      throw hasErrno(error, 'EAGAIN') ? refusal(tenancy, path, 'is held under a lease') : error;
    }
  });
}

export function readFileSync(path: string): Buffer;
export function readFileSync(path: string, encoding: BufferEncoding): string;
export function readFileSync(path: string, encoding?: BufferEncoding): Buffer | string {
  if (!tenancyOf(path)) return fs.readFileSync(path, encoding);
  return closing(openSync(path, 'r'), (fd) => fs.readFileSync(fd, encoding));
}

export function createReadStream(
  path: string,
  options?: { highWaterMark?: number; signal?: AbortSignal },
): fs.ReadStream {
  return fs.createReadStream(path, tenancyOf(path) ? { ...options, fd: openSync(path, 'r') } : options);
}

export function writeFileSync(
  file: string | number,
  data: string | Buffer,
  options?: BufferEncoding | { mode: number },
): void {
  if (typeof file === 'number' || !tenancyOf(file)) return fs.writeFileSync(file, data, options);
  const mode = typeof options === 'object' ? options.mode : undefined;
  closing(openSync(file, 'w', mode), (fd) => fs.writeFileSync(fd, data, options));
}

export function chmodSync(path: string, mode: number): void {
  const tenancy = tenancyOf(path);
  if (!tenancy) return fs.chmodSync(path, mode);
  pinned(tenancy, path, 'target', (place) => {
    if (place.apps && isShared(tenancy, fs.fstatSync(place.fd))) return;
    give(tenancy, place, place.fd);
    fs.chmodSync(place.at, mode & 0o777);
  });
}

export function utimesSync(path: string, accessed: number | Date, modified: number | Date): void {
  at(path, 'target', (file) => fs.utimesSync(file, accessed, modified));
}

export function mkdirSync(path: string, options?: { recursive: true }): void {
  const tenancy = tenancyOf(path);
  if (!tenancy) return void fs.mkdirSync(path, options);
  if (options && statSync(path, { throwIfNoEntry: false })?.isDirectory()) return;
  if (options && tenancyOf(dirname(path))) mkdirSync(dirname(path), options);
  pinned(tenancy, path, 'entry', (place) => {
    fs.mkdirSync(place.at, place.apps ? 0o755 : 0o700);
    if (!place.apps) return fs.chmodSync(place.at, agentsMode(tenancy, place.real));
    const { fd, stats } = hold(place.at);
    closing(fd, () => stats.isDirectory() && give(tenancy, place, fd));
  });
}

export function symlinkSync(target: string, path: string): void {
  at(path, 'entry', (entry) => fs.symlinkSync(target, entry));
}

export function unlinkSync(path: string): void {
  at(path, 'entry', (entry) => fs.unlinkSync(entry));
}

export function rmSync(path: string, options?: { force?: boolean; recursive?: boolean }): void {
  const tenancy = tenancyOf(path);
  if (!tenancy) return fs.rmSync(path, options);
  const stats = lstatSync(path, { throwIfNoEntry: !options?.force });
  if (!stats) return;
  if (!options?.recursive || !stats.isDirectory()) return unlinkSync(path);
  // Not imported, since the small programs that share this file would start slower for it.
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  // Node removes a tree by paths, which a link can divert midway. rm(1) goes by descriptors.
  const { status } = pinned(tenancy, path, 'entry', ({ at: entry, fd }) =>
    spawnSync('rm', ['-rf', '--one-file-system', '--', entry.replace(pathOf(fd), pathOf(3))], {
      stdio: ['ignore', 'ignore', 'ignore', fd],
    }),
  );
  if (status !== 0) throw refusal(tenancy, path, 'could not be removed');
}

/** A file of the agent's that has no other name becomes the app's as it moves in among those. */
export function renameSync(from: string, to: string): void {
  const tenancy = tenancyOf(from);
  if (!tenancy || !tenancyOf(to))
    return at(from, 'entry', (a) => at(to, 'entry', (b) => fs.renameSync(a, b)));
  pinned(tenancy, from, 'entry', (source) =>
    pinned(tenancy, to, 'entry', (place) => {
      if (!source.apps && place.apps && fs.lstatSync(source.at).nlink === 1)
        fs.lchownSync(source.at, tenancy.user.uid, tenancy.user.uid);
      fs.renameSync(source.at, place.at);
    }),
  );
}

/** A file of the app's that gets a name among the agent's, in the store, is the agent's from then on. */
export function linkSync(from: string, to: string): void {
  const tenancy = tenancyOf(from);
  if (!tenancy) return fs.linkSync(from, to);
  pinned(tenancy, from, 'entry', (source) =>
    pinned(tenancy, to, 'entry', (place) => {
      fs.linkSync(source.at, place.at);
      if (!source.apps || place.apps) return;
      // Only under its new name can it no longer be swapped.
      if (!fs.lstatSync(place.at).isFile()) {
        fs.unlinkSync(place.at);
        throw refusal(tenancy, from, 'is no longer a plain file');
      }
      fs.lchownSync(place.at, 0, 0);
      fs.chmodSync(place.at, fs.lstatSync(place.at).mode & 0o555);
    }),
  );
}

export function isRefusal(error: unknown): boolean {
  return hasCode(error, 'isolation_failed');
}

/** The home itself is the agent's, and out of any app's reach. */
export function tenancyOf(path: string): Tenancy | undefined {
  const tenancy = tenancyAt(path);
  return tenancy && resolve(path) !== tenancy.home ? tenancy : undefined;
}

function looking<Call extends (path: string, options?: never) => unknown>(
  what: 'entry' | 'target',
  call: Call,
): Call {
  return ((path: string, options?: { throwIfNoEntry?: boolean }) => {
    try {
      return at(path, what, (place) => call(place, options as never));
    } catch (error) {
      if (options?.throwIfNoEntry === false && tenancyOf(path) && hasErrno(error, 'ENOENT', 'ENOTDIR'))
        return undefined;
      throw error;
    }
  }) as Call;
}

function at<T>(path: string, what: 'entry' | 'target', work: (path: string) => T): T {
  const tenancy = tenancyOf(path);
  return tenancy ? pinned(tenancy, path, what, (place) => work(place.at)) : work(path);
}

function give({ user }: Tenancy, { apps }: Pin, fd: number): void {
  if (apps) fs.chownSync(pathOf(fd), user.uid, user.uid);
}

/** Such as a link to the store. */
function isShared({ user }: Tenancy, stats: fs.Stats): boolean {
  return stats.isFile() && stats.nlink > 1 && stats.uid !== user.uid;
}

function closing<T>(fd: number, work: (fd: number) => T): T {
  try {
    return work(fd);
  } finally {
    fs.closeSync(fd);
  }
}
