import { join } from 'node:path';
import { isInside } from '../../base/files.ts';
import { lstatSync } from '../../base/guarded-fs.ts';
import { directoriesUpwards } from '../../gear/app-directory.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import type { Environment } from '../../gear/state.ts';
import { installDirectory } from '../monorepo/workspace.ts';
import { readPackageJson } from './package-json.ts';
import { choosePackageManager, managerEnvironment, toolsPath } from './package-manager.ts';

/** Adds the variables that Node, the package manager and the app's scripts need. */
export function nodeEnvironment(
  env: Environment,
  { repo, dependencies }: DeploymentPaths,
  tools: string,
): Environment {
  const { name, version } = readPackageJson(repo);
  const manager = choosePackageManager(repo);
  const top = installDirectory(repo);
  const programs = directoriesUpwards(repo)
    .filter((directory) => isInside(top, directory))
    .map((directory) => join(directory, 'node_modules/.bin'));
  return {
    NODE_ENV: 'production',
    // For an artifact that has modules in both places.
    ...(isDirectory(join(dependencies, 'node_modules')) && {
      NODE_PATH: join(dependencies, 'node_modules'),
    }),
    ...(env.HOST && env.PORT && { NODE_IP: env.HOST, NODE_PORT: env.PORT }),
    npm_config_update_notifier: 'false',
    ...managerEnvironment(manager, top),
    ...(name && { npm_package_name: name }),
    ...(version && { npm_package_version: version }),
    ...env,
    PATH: [...programs, toolsPath(manager, tools), env.PATH].join(':'),
  };
}

function isDirectory(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}
