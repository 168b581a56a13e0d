import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { logFailure } from '../../base/log.ts';
import { type Job, unattended } from '../../base/progress.ts';
import { environmentFor } from '../../gear/environment.ts';
import type { Gear } from '../../gear/gear.ts';
import type { DeploymentPaths, GearPaths } from '../../gear/paths.ts';
import type { Environment } from '../../gear/state.ts';
import type { Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { versionOnPath } from '../runtime-version.ts';
import { namedRuntimes, type Tool, titleOf } from './record.ts';
import { fitsAll } from './select.ts';
import { fromSomeSource } from './source.ts';
import { directoryOf, install, storeOf } from './store.ts';

/** Downloads the runtimes that a deployment names and this host lacks. */
export async function provideRuntimes(gear: Gear, paths: DeploymentPaths, job: Job): Promise<void> {
  const store = storeOf(gear.paths);
  for (const runtime of namedRuntimes(paths)) {
    if (existsSync(directoryOf(store, runtime))) continue;
    if (runtime.hosts) {
      const env = environmentFor(gear.paths, gear.state, gear.state.env, { paths });
      const own = await versionOnPath(runtime.tool, { cwd: paths.repo, env });
      if (own && fitsAll(own, runtime.hosts)) continue;
    }
    await fromSomeSource(runtime.tool, job, (source) => install(store, runtime, source, job));
  }
}

/**
 * For a process that starts with no activation, as in a home that was restored without its runtimes. An app that was
 * built with the host's own version is not kept down because the host has another by now.
 */
export async function restoreRuntimes(gear: Gear, paths: DeploymentPaths): Promise<void> {
  await provideRuntimes(gear, paths, unattended()).catch((error: unknown) => {
    const store = storeOf(gear.paths);
    if (namedRuntimes(paths).some((runtime) => !runtime.hosts && !existsSync(directoryOf(store, runtime))))
      throw error;
    logFailure(`Getting the runtime that ${gear.state.app} was built with`)(error);
  });
}

/** Puts a deployment's downloaded runtimes first on the PATH. */
export function withRuntimes(env: Environment, gear: GearPaths, paths: DeploymentPaths): Environment {
  const downloaded = namedRuntimes(paths)
    .map((runtime) => ({ ...runtime, directory: directoryOf(storeOf(gear), runtime) }))
    .filter(({ directory }) => existsSync(directory));
  if (downloaded.length === 0) return env;
  const programs = downloaded.map(({ directory }) => join(directory, 'bin'));
  if (!downloaded.some(({ tool }) => tool === 'node'))
    return { ...env, PATH: [...programs, env.PATH].join(':') };
  // npm keeps global packages and the host's settings beside its Node, and a downloaded Node is shared and has neither.
  const prefix = join(gear.tools, 'npm-global');
  const settings = [join(dirname(process.execPath), '../etc/npmrc'), '/etc/npmrc'].find((file) =>
    existsSync(file),
  );
  const isSet = (name: string): boolean => name in env || name.toUpperCase() in env;
  return {
    ...(!isSet('npm_config_prefix') && { npm_config_prefix: prefix }),
    ...(settings && !isSet('npm_config_globalconfig') && { npm_config_globalconfig: settings }),
    ...env,
    PATH: [join(prefix, 'bin'), ...programs, env.PATH].join(':'),
  };
}

/** A build lacks its runtime only where the option `runtimes` is `host`. */
export function requireOnPath(tool: Tool, { env }: Workplace): void {
  if (findOnPath(tool, env.PATH)) return;
  throw new GearError(
    'runtime_unavailable',
    `The app needs ${titleOf(tool)}, and its PATH has no ${tool}.`,
    'Install it on the host, or have it downloaded: gear config runtimes auto',
  );
}
