import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { shell } from '../supervise/command.ts';
import type { BuildSite, Cartridge } from './cartridge.ts';
import { installInputs, localPackages } from './node/install-inputs.ts';
import { readPackageJson } from './node/package-json.ts';
import {
  choosePackageManager,
  install,
  installPlace,
  providePackageManager,
  toolsPath,
} from './node/package-manager.ts';
import {
  AFTER_INSTALL,
  BEFORE_INSTALL,
  runInstallScripts,
  runScripts,
  scriptsOf,
  withoutOwnScripts,
} from './node/scripts.ts';
import { documentRoot, staticSite } from './static.ts';

export const node: Cartridge = {
  name: 'node',
  defaultStrategy: 'blue-green',
  detect: (repo) => existsSync(join(repo, 'package.json')),
  preBuild: (site) => providePackageManager(choosePackageManager(site.paths.repo), site),
  build,

  writesToDependencies(repo) {
    const scripts = [...BEFORE_INSTALL, ...AFTER_INSTALL, 'build', 'heroku-postbuild', 'prestart'];
    return localPackages(repo).some((local) => scripts.some((name) => scriptsOf(local)[name]));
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
    const { scripts, main, dependencies } = readPackageJson(repo);
    if (scripts.start)
      return shell(scripts.prestart ? `(${scripts.prestart}\n) || exit\n${scripts.start}` : scripts.start);
    const candidates = main ? [main, `${main}.js`, 'server.js'] : ['server.js'];
    const entry = candidates.find((file) => existsSync(join(repo, file)));
    if (entry) return ['node', `./${entry}`];
    // A server whose entry file is missing must never have its source published as a site.
    const root = documentRoot(repo);
    const isSite = (scripts.build && root !== '.') || (!main && Object.keys(dependencies).length === 0);
    return isSite ? staticSite.webCommand(repo) : undefined;
  },
};

async function build(site: BuildSite): Promise<void> {
  const { repo, dependencies } = site.paths;
  // A pre_build hook may have moved it away to skip the install.
  if (!node.detect(repo)) return;
  const manager = choosePackageManager(repo);
  const packages = localPackages(repo);
  // pnpm and yarn copy a file: dependency, and run its scripts in the copy.
  const own = packages.filter(({ byPath }) => !byPath || manager.name === 'npm');
  const place = installPlace(manager, site.place);
  await runInstallScripts(BEFORE_INSTALL, own, place);
  if (packages.some(({ json }) => json.hasDependencies)) {
    await site.dependencies(await installInputs(manager, packages, site), () =>
      withoutOwnScripts(own, () => install(manager, repo, place)),
    );
  }
  await runInstallScripts(AFTER_INSTALL, own, place);

  // node_modules stays a real directory of the repository: bundlers and workspaces depend on that.
  if (existsSync(join(repo, 'node_modules'))) {
    rmSync(join(dependencies, 'node_modules'), { force: true, recursive: true });
    symlinkSync('../repo/node_modules', join(dependencies, 'node_modules'));
  }
  const root = { directory: repo, json: readPackageJson(repo), byPath: false };
  if (root.json.scripts['heroku-postbuild']) await runScripts(['heroku-postbuild'], root, site.place);
  else if (root.json.scripts.build) await runScripts(['prebuild', 'build', 'postbuild'], root, site.place);
}
