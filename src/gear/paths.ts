import { join } from 'node:path';
import { storedAppDirectory } from './app-directory.ts';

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
    shared: join(appRoot, 'data', 'shared'),
    /** Exists only while files are being moved to new shared paths. */
    sharedMoves: join(appRoot, 'shared-moves.json'),
    /** The data that the app wrote in deployments which have been removed. */
    rescued: join(home, 'rescued'),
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
    spares: join(cache, 'spare'),
    spare: (kind: 'linked' | 'copied' | 'unfinished' | 'taken') => join(cache, 'spare', kind),
    clock: join(cache, 'clock'),
    /** What has come so far of a deployment that another gear is sending. */
    arriving: join(cache, 'arriving'),
    tools: join(cache, 'tools'),
    /** The part of `tools` that only saves time. It is deleted for a clean build, and when the disk is short. */
    toolCaches: join(cache, 'tools', 'caches'),
    buildCaches: (kind: 'kept' | 'in-use') => join(cache, 'build', kind),
    submodules: join(cache, 'submodules'),
    cache,
    incoming: join(home, 'incoming'),
    cartridge: (name: string) => join(home, name),
    /** $HOME under isolation, where the app cannot write to the gear's own. */
    userHome: join(home, 'user-home'),
    tmp: join(home, 'tmp'),
    trash: join(home, 'trash'),
    run: join(home, 'run'),
    pipe: (instance: string) => join(home, 'run', `${instance}.pipe`),
  };
}

/** What a deployment's id is made from. */
export const CONTENT_DIRECTORIES = ['repo', 'dependencies', 'build-dependencies', 'shared-defaults'];

export function stateFile(home: string): string {
  return join(home, 'state.json');
}

export function deploymentPaths(root: string) {
  return {
    root,
    /** The top of the repository. */
    checkout: join(root, 'repo'),
    /** The app's directory: the top of the repository, or the folder of it that the deployment names. */
    get repo(): string {
      return join(root, 'repo', storedAppDirectory(root)?.path ?? '');
    },
    dependencies: join(root, 'dependencies'),
    buildDependencies: join(root, 'build-dependencies'),
    sharedDefaults: join(root, 'shared-defaults'),
    /** OpenShift v2 apps reach their data as `../data`. */
    dataLink: join(root, 'data'),
    /** Only where an OpenShift v2 app needs a view of the gear in which `app-root` is this deployment. */
    home: join(root, 'home'),
    metadata: join(root, 'metadata.json'),
    manifest: join(root, 'manifest'),
  };
}

export type GearPaths = ReturnType<typeof gearPaths>;
export type DeploymentPaths = ReturnType<typeof deploymentPaths>;
