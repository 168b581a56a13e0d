import { join } from 'node:path';
import { assetPath } from '../base/assets.ts';
import { readIfExists } from '../base/files.ts';
import { existsSync, mkdirSync, rmSync, writeFileSync } from '../base/guarded-fs.ts';
import { waitUntil } from '../base/time.ts';
import type { Instance } from '../gear/state.ts';
import { pidsOf } from '../supervise/instance-process.ts';
import { commandLineOf, signalProcess } from '../supervise/process-table.ts';
import type { BuildSite, Cartridge, SealingSite } from './cartridge.ts';
import { installWithNodeModules } from './node/assets.ts';
import { runBuildScript } from './node/build.ts';
import { readPackageJson } from './node/package-json.ts';
import { runScripts } from './node/scripts.ts';
import { ownCommands } from './own-commands.ts';
import { checkServers, choosePhp, requireRecordedPhp } from './php/check-host.ts';
import { composerInstall, finishInstall, requireComposer } from './php/composer.ts';
import { binFolder, hasComposerJson } from './php/composer-json.ts';
import { isPhpApp, pagesFolder, serverOptionsOf } from './php/detect.ts';
import { frameworkOf } from './php/frameworks/index.ts';
import { recordedPhp } from './php/host.ts';
import { assetScript, planPhpApp, usesNode } from './php/plan.ts';
import { siteNotices } from './php/server/notices.ts';
import { HEROKU_COMMANDS, SERVER_COMMAND } from './php/server/options.ts';
import { refuseMissingPaths } from './php/server/site.ts';

/** Installs with Composer, and runs php-fpm behind one of the host's web servers. */
export const php: Cartridge = {
  name: 'php',
  openShiftName: 'php',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  later: true,
  detect: isPhpApp,
  plan: planPhpApp,

  async preBuild(site) {
    const version = await choosePhp(site);
    requireComposer(site);
    await checkServers(site, version);
    frameworkOf(site.paths.repo)?.layOut?.(site.paths.repo, site.plan);
  },
  build,
  complete,
  async receive(site) {
    await checkServers(site, await requireRecordedPhp(site));
  },

  // Composer writes the autoloader into vendor/ on every push.
  writesToDependencies: (repo) => (hasComposerJson(repo) || usesNode(repo) ? 'building' : undefined),
  environment: (env, { repo }) => ({
    COMPOSER_ALLOW_SUPERUSER: '1',
    ...env,
    GEAR_PHP_NODE: process.execPath,
    PATH: [assetPath('php'), env.PATH, join(repo, binFolder(repo))].join(':'),
  }),
  hasServerBeside: (repo) => existsSync(join(repo, pagesFolder(repo) ?? '.', 'index.php')),
  webCommand: () => undefined,
  beginStop,
};

async function build(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  const { inputs, install } = await composerInstall(site);
  const nodeSite = usesNode(repo) ? await installWithNodeModules(site, inputs, install) : undefined;
  if (!nodeSite && inputs !== undefined) await site.dependencies(inputs, install);
  // The assets come after the autoloader, since plugins of Vite run the app's own commands.
  await finishInstall(site);
  const script = assetScript(repo);
  if (nodeSite && script === 'production') {
    const root = { directory: repo, json: readPackageJson(repo), byPath: false };
    await runScripts([script], root, nodeSite.place);
  } else if (nodeSite) await runBuildScript(nodeSite);
  await frameworkOf(repo)?.build?.(site);
}

async function complete(site: SealingSite): Promise<void> {
  const { repo, dependencies } = site.paths;
  // An artifact has had no build.
  const version = recordedPhp(dependencies)?.version ?? (await choosePhp(site));
  const options = serverOptionsOf(repo);
  if (options) refuseMissingPaths(repo, options);
  const served = await checkServers(site, version);
  for (const text of served && options ? siteNotices(repo, options, served) : [])
    site.place.report({ type: 'notice', text });
  frameworkOf(repo)?.complete?.(site);
  if (ownCommands(repo).has('web')) provideHerokuCommands(repo);
}

/** Heroku's buildpack puts its commands among Composer's, and Procfiles call them by that path. */
function provideHerokuCommands(repo: string): void {
  const folder = join(repo, binFolder(repo));
  mkdirSync(folder, { recursive: true });
  for (const [name, server] of Object.entries(HEROKU_COMMANDS)) {
    const script = `#!/bin/sh\nexec ${SERVER_COMMAND} --server=${server} "$@"\n`;
    if (readIfExists(join(folder, name))?.toString() === script) continue;
    rmSync(join(folder, name), { force: true });
    writeFileSync(join(folder, name), script, { mode: 0o755 });
  }
}

/** SIGTERM would make php-fpm and nginx drop their work, so the script that runs them gets it first. */
async function beginStop(instance: Instance, graceMs: number): Promise<void> {
  const isScript = (pid: number): boolean => commandLineOf(pid)[1]?.endsWith(`/${SERVER_COMMAND}`) === true;
  const scripts = pidsOf(instance).filter(isScript);
  for (const pid of scripts) signalProcess(pid, 'SIGTERM');
  await waitUntil(() => !scripts.some(isScript), graceMs);
}
