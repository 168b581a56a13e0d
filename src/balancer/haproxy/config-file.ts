import { open, readFile, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { execa } from 'execa';
import { GearError, hasErrno, messageOf } from '../../base/errors.ts';
import { syncDirectory } from '../../base/files.ts';
import { tryLock } from '../../base/lock.ts';
import { waitUntil } from '../../base/time.ts';
import { adminPath } from '../../gear/admin-path.ts';
import { edgeFailed } from '../driver.ts';
import { alertsIn } from './master.ts';

const CHECK_MS = 60_000;
const LOCK_MS = 30_000;

/** As latin1, which keeps every byte of the operator's. */
export function readConfig(path: string): Promise<string> {
  return readFile(path, 'latin1').catch((error: unknown) => {
    throw unusable(path, error);
  });
}

/**
 * Backs the file up, renders it anew, has HAProxy check that, renames it into place, and calls `load`. If that fails,
 * the file is put back and `loadBack` is called.
 */
export async function changeConfig(
  given: string,
  render: (text: string) => string,
  { load, loadBack }: Record<'load' | 'loadBack', () => Promise<void>>,
): Promise<void> {
  let unlock: (() => void) | undefined;
  try {
    const path = await realpath(given);
    // HAProxy reads only names that end in .cfg from a directory.
    const [fresh, backup] = [`${path}.gearshift-new`, `${path}.gearshift-backup`];
    // Another daemon may have apps in the same file.
    if (!(await waitUntil(() => (unlock = tryLock(`${path}.gearshift-lock`)) !== undefined, LOCK_MS)))
      throw edgeFailed(`Another daemon is changing ${path}.`, 'Try again when it has finished.');
    const [before, { mode, uid, gid }] = [await readConfig(path), await stat(path)];
    const after = render(before);
    try {
      await write(backup, before, { mode: 0o600 });
      // It has the apps' keys in it now, so other users may no longer read it.
      await write(fresh, after, { mode: mode & 0o770, uid, gid });
      await check(fresh, path);
      await replace(path, before, fresh);
      await load().catch(async (error: unknown) => {
        if (after === before) throw error;
        await write(fresh, before, { mode: mode & 0o777, uid, gid });
        await replace(path, after, fresh);
        // If this fails as well, the worker that served before still does.
        await loadBack().catch(() => {});
        throw error;
      });
    } finally {
      await rm(fresh, { force: true });
    }
  } catch (error) {
    throw error instanceof GearError ? error : unusable(given, error);
  } finally {
    unlock?.();
  }
}

async function write(
  path: string,
  text: string,
  { mode, uid = -1, gid = -1 }: { mode: number; uid?: number; gid?: number },
): Promise<void> {
  await rm(path, { force: true });
  const file = await open(path, 'wx', 0o600);
  try {
    await file.writeFile(text, 'latin1');
    await file.chown(uid, gid).catch((error: unknown) => {
      if (!hasErrno(error, 'EPERM')) throw error;
      // Only root can give a file away. Its group is what lets others in.
      return file.chown(-1, gid);
    });
    await file.chmod(mode);
    await file.sync();
  } finally {
    await file.close();
  }
}

async function replace(path: string, expected: string, fresh: string): Promise<void> {
  if ((await readConfig(path)) !== expected)
    throw edgeFailed(`Someone else has just edited ${path}, and it is left as they saved it.`, 'Try again.');
  await rename(fresh, path);
  await syncDirectory(dirname(path));
}

async function check(fresh: string, path: string): Promise<void> {
  const { failed, all, code } = await execa('haproxy', ['-c', '-f', fresh], {
    cwd: dirname(path),
    env: { PATH: adminPath() },
    timeout: CHECK_MS,
    stdin: 'ignore',
    all: true,
    reject: false,
  });
  if (code === 'ENOENT')
    throw edgeFailed('There is no haproxy to check the file with.', "Put it on the daemon's PATH.");
  if (failed)
    throw edgeFailed(
      `HAProxy finds fault with its configuration: ${alertsIn(all).replaceAll(fresh, path) || 'the check failed.'}`,
      `The file is as it was. Mend it until this passes: haproxy -c -f ${path}`,
    );
}

function unusable(path: string, error: unknown): GearError {
  return edgeFailed(
    `Cannot use HAProxy's file ${path}: ${messageOf(error)}.`,
    "Check --config. The daemon's user must be able to read that file and write to its directory.",
  );
}
