import { join } from 'node:path';

/** Every path in a gear's home. */
export function gearPaths(home: string, app: string) {
  const appRoot = join(home, 'app-root');
  const deployments = join(home, 'app-deployments');
  const cache = join(home, 'cache');
  return {
    home,
    state: stateFile(home),
    appRoot,
    current: join(appRoot, 'current'),
    data: join(appRoot, 'data'),
    logs: join(appRoot, 'logs'),
    log: join(appRoot, 'logs', 'app.log'),
    deployments,
    deployment: (dir: string) => deploymentPaths(join(deployments, dir)),
    git: join(home, 'git', `${app}.git`),
    stagingArea: join(home, 'staging'),
    // Always the same path, so a build that embeds it gives the same id each time, and as deep as a
    // deployment, so a relative link to the data directory survives the rename.
    staging: deploymentPaths(join(home, 'staging', 'next')),
    store: join(cache, 'files'),
    installed: join(cache, 'installed'),
    spare: join(cache, 'spare'),
    tools: join(cache, 'tools'),
    tmp: join(home, 'tmp'),
    trash: join(home, 'trash'),
    run: join(home, 'run'),
    pipe: (instance: string) => join(home, 'run', `${instance}.pipe`),
  };
}

export function stateFile(home: string): string {
  return join(home, 'state.json');
}

export function deploymentPaths(root: string) {
  return {
    root,
    repo: join(root, 'repo'),
    dependencies: join(root, 'dependencies'),
    metadata: join(root, 'metadata.json'),
    manifest: join(root, 'manifest'),
  };
}

export type GearPaths = ReturnType<typeof gearPaths>;
export type DeploymentPaths = ReturnType<typeof deploymentPaths>;
