import { basename, join } from 'node:path';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import type { ArrivalSite } from '../cartridge.ts';

// Deno keeps downloaded modules and its own caches in one directory, DENO_DIR. The modules belong to the deployment and
// the caches do not, so each deployment has a DENO_DIR among the gear's tools, with links to its modules.

const MODULES = ['npm', 'remote'];

/** A deployment's DENO_DIR, which is made if it is missing. */
export function denoDirectory({ root, dependencies }: DeploymentPaths, tools: string): string {
  const directory = join(tools, 'deno', basename(root));
  for (const name of MODULES) {
    const [link, target] = [join(directory, name), join(dependencies, 'deno', name)];
    if (lstatSync(link, { throwIfNoEntry: false })?.isSymbolicLink()) continue;
    // An artifact may have no modules there, and Deno then needs a directory to download to.
    if (!existsSync(target)) continue;
    mkdirSync(directory, { recursive: true });
    rmSync(link, { recursive: true, force: true });
    symlinkSync(target, link);
  }
  return directory;
}

/** Makes the directories into which a build downloads modules. */
export function layOutModules({ paths, tools }: ArrivalSite): void {
  for (const directory of MODULES.map((name) => join(paths.dependencies, 'deno', name))) {
    mkdirSync(directory, { recursive: true });
    // An empty directory is no part of a deployment.
    writeFileSync(join(directory, '.keep'), '');
  }
  denoDirectory(paths, tools);
}

/** Removes the DENO_DIR of each deployment that is gone. */
export function removeOldDirectories({ gear, paths, tools }: ArrivalSite): void {
  const parent = join(tools, 'deno');
  const kept = [basename(paths.root), ...gear.state.deployments.map(({ dir }) => dir)];
  for (const name of existsSync(parent) ? readdirSync(parent) : [])
    if (!kept.includes(name)) rmSync(join(parent, name), { recursive: true, force: true });
}
