import { chmodSync, chownSync, closeSync, fstatSync, readdirSync } from 'node:fs';
import { ifExists } from '../base/files.ts';
import { hold, pathOf } from '../base/pin.ts';
import { agentsMode, appsDirectory, type Tenancy, tenancyAt } from '../base/tenancy.ts';
import { pacer } from '../base/time.ts';
import type { GearPaths } from '../gear/paths.ts';

/** Gives the app what git or an archive has put in the staging directory, which was closed to it until now. */
export async function handOverStaged(paths: GearPaths): Promise<void> {
  const tenancy = tenancyAt(paths.home);
  if (!tenancy) return;
  await settleOwners(tenancy, paths.staging.root);
  chmodSync(paths.stagingArea, 0o711);
}

/**
 * Makes everything below one of the agent's directories the app's or the agent's, by where it lies. It goes by
 * descriptors and passes links over, so the app may be running.
 */
export async function settleOwners(tenancy: Tenancy, root: string): Promise<void> {
  const pace = pacer(undefined);
  const namesSeen = new Map<string, number>();

  const visit = async (entry: string | Buffer, path: string): Promise<void> => {
    const held = ifExists(() => hold(entry));
    if (!held) return;
    const { fd, stats } = held;
    const at = pathOf(fd);
    try {
      if (stats.isSymbolicLink() || stats.isBlockDevice() || stats.isCharacterDevice()) return;
      const apps = appsDirectory(tenancy, path) !== undefined;
      if (apps) {
        const { uid } = tenancy.user;
        if (stats.uid !== uid && (stats.isDirectory() || stats.nlink === 1 || isLastName(fd)))
          chownSync(at, uid, uid);
      } else if (path !== tenancy.home && !stats.isFIFO()) {
        if (stats.uid !== 0) chownSync(at, 0, 0);
        if (stats.isDirectory()) chmodSync(at, agentsMode(tenancy, path));
        else if (stats.mode & 0o022) chmodSync(at, stats.mode & 0o755);
      }
      for (const name of stats.isDirectory() ? (ifExists(() => readdirSync(at, 'buffer')) ?? []) : [])
        await visit(Buffer.concat([Buffer.from(`${at}/`), name]), `${path}/${name.toString()}`);
    } finally {
      closeSync(fd);
    }
    await pace();
  };

  // A file with a name anywhere else, as in the store, is not the app's alone.
  const isLastName = (fd: number): boolean => {
    const { dev, ino, nlink } = fstatSync(fd, { bigint: true });
    const seen = (namesSeen.get(`${dev} ${ino}`) ?? 0) + 1;
    namesSeen.set(`${dev} ${ino}`, seen);
    return seen === Number(nlink);
  };

  await visit(root, root);
}
