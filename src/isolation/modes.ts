import { chmodSync, chownSync, lstatSync, mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import * as guarded from '../base/guarded-fs.ts';
import type { HomePaths } from '../base/home.ts';
import { appsDirectory, type Tenancy, tenancyAt } from '../base/tenancy.ts';
import type { GearPaths } from '../gear/paths.ts';

/** Lets apps pass through the home to their own gears and to the runtimes, and closes all else in it to them. */
export function openHome(home: HomePaths): void {
  // Made now, so that whoever first writes there finds them closed.
  for (const path of [home.inbox(''), home.records, home.retired, home.tls, home.certificates, home.trash])
    mkdirSync(path, { recursive: true, mode: 0o700 });
  for (const directory of [home.gears, home.root]) {
    for (const path of readdirSync(directory).map((name) => join(directory, name))) {
      const stats = lstatSync(path, { throwIfNoEntry: false });
      if (
        !stats ||
        stats.isSymbolicLink() ||
        [home.ssh, home.gears, home.runtimes].includes(path) ||
        tenancyAt(path)
      )
        continue;
      // The operator may have given the inbox to whoever delivers there.
      if (stats.uid !== 0 && path !== home.inbox('')) chownSync(path, 0, stats.gid);
      chmodSync(path, stats.mode & 0o7770);
    }
    chownSync(directory, 0, 0);
    chmodSync(directory, 0o711);
  }
}

/** Lets its app, and no other, into a gear, and gives it a home directory that it can write to. */
export function openGear(tenancy: Tenancy, paths: GearPaths): void {
  for (const path of [paths.tools, paths.userHome, paths.tmp, paths.data, paths.logs])
    if (!lstatSync(path, { throwIfNoEntry: false })) guarded.mkdirSync(path, { recursive: true });
  // Node reads it when it looks upwards from the app's files.
  if (guarded.existsSync(join(paths.home, 'package.json')))
    chmodSync(join(paths.home, 'package.json'), 0o644);
  chownSync(paths.home, 0, tenancy.user.uid);
  chmodSync(paths.home, 0o750);
}

/** What an app had in $HOME while that was the gear's, such as .ssh, is still found there. */
export function linkIntoUserHome(tenancy: Tenancy, paths: GearPaths): void {
  for (const name of readdirSync(paths.home)) {
    const [path, link] = [join(paths.home, name), join(paths.userHome, name)];
    const wanted = appsDirectory(tenancy, path) ? path !== paths.userHome : name.startsWith('app-');
    if (wanted && !guarded.lstatSync(link, { throwIfNoEntry: false }))
      guarded.symlinkSync(`../${name}`, link);
  }
}
