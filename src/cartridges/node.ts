import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { runStep, shell, type Workplace } from '../supervise/command.ts';
import type { BuildSite, Cartridge } from './cartridge.ts';
import { installInputs, localPackages } from './node/install-inputs.ts';
import { type PackageJson, readPackageJson } from './node/package-json.ts';
import { choosePackageManager, install, providePackageManager, toolsPath } from './node/package-manager.ts';
import { staticSite } from './static.ts';

const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall', 'prepare'];

export const node: Cartridge = {
  name: 'node',
  defaultStrategy: 'blue-green',
  detect: (repo) => existsSync(join(repo, 'package.json')),
  preBuild: (site) => providePackageManager(choosePackageManager(site.paths.repo), site),
  build,

  writesToDependencies(repo) {
    const scripts = [...INSTALL_SCRIPTS, 'build', 'heroku-postbuild', 'prestart'];
    return localPackages(repo).some(({ json }) => scripts.some((name) => json.scripts[name]));
  },

  environment(env, { repo }, tools) {
    const { name, version } = readPackageJson(repo);
    return {
      NODE_ENV: 'production',
      npm_config_update_notifier: 'false',
      ...(name && { npm_package_name: name }),
      ...(version && { npm_package_version: version }),
      ...env,
      PATH: [join(repo, 'node_modules/.bin'), toolsPath(choosePackageManager(repo), tools), env.PATH].join(
        ':',
      ),
    };
  },

  // Scripts run in a shell of their own: through `npm start`, each instance would cost a second Node process.
  webCommand(repo) {
    const { scripts, main } = readPackageJson(repo);
    if (scripts.start)
      return shell(scripts.prestart ? `(${scripts.prestart}\n) || exit\n${scripts.start}` : scripts.start);
    const candidates = main ? [main, `${main}.js`, 'server.js'] : ['server.js'];
    const entry = candidates.find((file) => existsSync(join(repo, file)));
    return entry ? ['node', `./${entry}`] : staticSite.webCommand(repo);
  },
};

async function build(site: BuildSite): Promise<void> {
  const { repo, dependencies } = site.paths;
  // A pre_build hook may have moved it away to skip the install.
  if (!node.detect(repo)) return;
  const manager = choosePackageManager(repo);
  const packages = localPackages(repo);
  if (packages.some(({ json }) => json.hasDependencies)) {
    const installed = await site.dependencies(await installInputs(manager, packages, site), () =>
      install(manager, site),
    );
    if (!installed) await runInstallScripts(packages, site.place);
  } else {
    await runInstallScripts(packages, site.place);
  }

  // node_modules stays a real directory of the repository: bundlers and workspaces depend on that.
  if (existsSync(join(repo, 'node_modules'))) {
    rmSync(join(dependencies, 'node_modules'), { force: true, recursive: true });
    symlinkSync('../repo/node_modules', join(dependencies, 'node_modules'));
  }
  const json = readPackageJson(repo);
  if (json.scripts['heroku-postbuild']) await runScripts(['heroku-postbuild'], json, site.place);
  else if (json.scripts.build) await runScripts(['prebuild', 'build', 'postbuild'], json, site.place);
}

/** The install would have run these. They work on the app's own files, so they run even when it is skipped. */
async function runInstallScripts(
  packages: ReturnType<typeof localPackages>,
  place: Workplace,
): Promise<void> {
  for (const { directory, json } of packages.toReversed()) {
    const env = { ...place.env, PATH: `${join(directory, 'node_modules/.bin')}:${place.env.PATH}` };
    await runScripts(INSTALL_SCRIPTS, json, { ...place, cwd: directory, env });
  }
}

async function runScripts(names: string[], json: PackageJson, place: Workplace): Promise<void> {
  for (const name of names) {
    const script = json.scripts[name];
    if (!script) continue;
    place.report({ type: 'step', text: `Running the ${name} script` });
    const env = { ...place.env, npm_lifecycle_event: name, INIT_CWD: place.cwd };
    await runStep(`The ${name} script`, shell(script), { ...place, env }, 'build_failed');
  }
}
