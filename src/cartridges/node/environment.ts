import { join } from 'node:path';
import { lstatSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import type { Environment } from '../../gear/state.ts';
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
  return {
    NODE_ENV: 'production',
    // For an artifact that has modules in both places.
    ...(isDirectory(join(dependencies, 'node_modules')) && {
      NODE_PATH: join(dependencies, 'node_modules'),
    }),
    ...(env.HOST && env.PORT && { NODE_IP: env.HOST, NODE_PORT: env.PORT }),
    npm_config_update_notifier: 'false',
    ...managerEnvironment(manager, repo),
    ...(name && { npm_package_name: name }),
    ...(version && { npm_package_version: version }),
    ...env,
    PATH: [join(repo, 'node_modules/.bin'), toolsPath(manager, tools), env.PATH].join(':'),
  };
}

function isDirectory(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}
