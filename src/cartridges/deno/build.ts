import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { hashOfPath } from '../../content/scan.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import { runStep } from '../../supervise/command.ts';
import type { BuildSite } from '../cartridge.ts';
import { withNetwork } from '../network.ts';
import { hasPackageJson } from '../node/assets.ts';
import { ownCommands } from '../own-commands.ts';
import { runtimeVersion } from '../runtime-version.ts';
import { layOutModules, removeOldDirectories } from './cache.ts';
import { configFileOf, lockFileOf, tasksOf } from './config.ts';
import { entriesOfCommands } from './start.ts';

const INPUTS = ['deno.json', 'deno.jsonc', 'package.json', '.npmrc', 'import_map.json'];

/** Downloads every module that the app's processes import, so that none is fetched when they start. */
export async function buildDenoApp(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  const { web } = site.plan;
  const place = networkPlace(site);
  const lock = lockFileOf(repo);
  const install = (...args: string[]): Promise<void> =>
    runStep(
      'deno install',
      ['deno', 'install', ...(lock ? ['--frozen'] : []), ...args],
      place,
      'build_failed',
    );
  const commands = [...ownCommands(repo).values(), web && 'command' in web ? web.command : ''].join('\n');
  const entries = (): string[] =>
    entriesOfCommands(repo, commands).filter((entry) => entry.includes(':') || existsSync(join(repo, entry)));
  const builds = tasksOf(repo).has('build');
  // The import map also lists what only tests import. It is installed whole only if no entry module says what is needed.
  const installsAll = builds || hasPackageJson(repo) || (entries().length === 0 && configFileOf(repo));

  removeOldDirectories(site);
  const files = [lock ?? [], INPUTS.flatMap((name) => findUpwards(repo, name) ?? [])].flat();
  const inputs = {
    version: await runtimeVersion('deno', place),
    files: await Promise.all(files.map(async (name) => [name, await hashOfPath(join(repo, name))])),
  };
  await site.dependencies(inputs, async () => {
    place.report({ type: 'step', text: 'Installing dependencies with deno install' });
    layOutModules(site);
    await (installsAll ? install() : entries().length > 0 && install('--entrypoint', ...entries()));
  });
  // The build's DENO_DIR gets its links again if the gear's tools were lost.
  layOutModules(site);
  if (builds) {
    place.report({ type: 'step', text: 'Running the build task' });
    await runStep('The build task', ['deno', 'task', 'build'], place, 'build_failed');
  }
  // Source files name modules too, so these may change while the inputs do not.
  if (entries().length > 0) await install('--quiet', '--entrypoint', ...entries());
}

/** Deno reads the registry's variable in capitals alone. */
function networkPlace({ place }: BuildSite): BuildSite['place'] {
  const { env } = withNetwork(place, ['npm_config_registry', 'jsr_url', 'deno_cert']);
  return {
    ...place,
    env: { ...(env.npm_config_registry && { NPM_CONFIG_REGISTRY: env.npm_config_registry }), ...env },
  };
}
