import { basename, dirname, join, relative } from 'node:path';
import { mkdirSync, readdirSync, symlinkSync } from '../base/guarded-fs.ts';
import type { GearPaths } from '../gear/paths.ts';
import { type Script, textOf } from '../hooks/find.ts';

const NAMES_THE_RUNTIME = /app-root\/+(runtime\/+)?(repo|dependencies|build-dependencies)/;

/**
 * On OpenShift v2, `../data` was beside the repository, and `~/app-root/repo` was the code being deployed. Here that
 * link is the live version's, so an app whose hooks go by it gets a home in which it is its own.
 */
export function layOutOpenShiftPaths(gear: GearPaths, hooks: Script[]): void {
  const { staging } = gear;
  const link = (path: string, target: string): void =>
    symlinkSync(relative(dirname(path), target) || '.', path);
  link(staging.dataLink, gear.data);
  if (!hooks.some((hook) => NAMES_THE_RUNTIME.test(textOf(hook)))) return;

  const appRoot = join(staging.home, 'app-root');
  mkdirSync(appRoot, { recursive: true });
  link(join(appRoot, 'runtime'), appRoot);
  for (const target of [
    staging.checkout,
    staging.dependencies,
    staging.buildDependencies,
    gear.data,
    gear.logs,
  ]) {
    link(join(appRoot, basename(target)), target);
  }
  for (const cache of ['.npm', '.cache']) mkdirSync(join(gear.home, cache), { recursive: true });
  for (const name of readdirSync(gear.home))
    if (name !== 'app-root') link(join(staging.home, name), join(gear.home, name));
}
