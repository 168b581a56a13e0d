import { dirname, join, relative } from 'node:path';
import {
  existsSync,
  lstatSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from '../base/guarded-fs.ts';
import { toUtf8 } from '../base/text.ts';
import { detach } from '../content/copy.ts';
import { isOpenShiftApp, readAppConfig } from '../gear/app-config.ts';
import { cronJobs, FREQUENCIES } from '../hooks/cron.ts';
import { allHooks, hasMarker, textOf } from '../hooks/find.ts';
import { shell } from '../supervise/command.ts';
import type { BuildSite, Cartridge } from './cartridge.ts';
import { installInputs, localPackages } from './node/install-inputs.ts';
import { readPackageJson } from './node/package-json.ts';
import {
  choosePackageManager,
  install,
  installPlace,
  isModernYarn,
  listedModules,
  managerEnvironment,
  providePackageManager,
  toolsPath,
} from './node/package-manager.ts';
import { planNodeApp } from './node/plan.ts';
import {
  AFTER_INSTALL,
  BEFORE_INSTALL,
  runInstallScripts,
  runScripts,
  scriptsOf,
  withoutOwnScripts,
} from './node/scripts.ts';
import { procfile, readProcfile } from './procfile.ts';
import { python } from './python.ts';
import { builtRoot, documentRoot } from './static/root.ts';
import { isBrowserScript } from './static/server-source.ts';
import { staticSite } from './static.ts';

export const node: Cartridge = {
  name: 'node',
  openShiftName: 'nodejs',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  detect(repo) {
    if (!existsSync(join(repo, 'package.json')))
      return (
        existsSync(join(repo, 'server.js')) &&
        (isOpenShiftApp(repo) || !procfile.detect(repo) || hasOnlyRelease(repo))
      );
    // A Python app may have a package.json for its front end.
    if (!python.detect(repo)) return true;
    const web = readProcfile(repo).get('web');
    return web === undefined ? serverCommand(repo) !== undefined : /\b(node|npm|npx|pnpm|yarn)\b/.test(web);
  },

  plan: planNodeApp,

  normalize(repo) {
    let changed = false;
    for (const path of localPackages(repo).map(({ directory }) => join(directory, 'package.json'))) {
      const saved = lstatSync(path, { throwIfNoEntry: false })?.isFile() ? readFileSync(path) : undefined;
      if (!saved || toUtf8(saved).equals(saved)) continue;
      detach(path);
      writeFileSync(path, toUtf8(saved));
      changed = true;
    }
    return changed;
  },

  // As on Heroku, the start script is the web process where a Procfile names none.
  hasServerBeside(repo, workers) {
    const start = readPackageJson(repo).scripts.start?.trim();
    return (
      start !== undefined &&
      !workers.some(
        (command) => command.includes(start) || /\b(npm|pnpm|yarn) (run )?start(\s|$)/.test(command),
      )
    );
  },

  preBuild: (site) => providePackageManager(choosePackageManager(site.paths.repo), site),
  build,

  // Installing pnpm or yarn takes a registry, so a gear that builds nothing gets one only if the app may call it.
  async receive(site) {
    const { repo } = site.paths;
    const manager = choosePackageManager(repo);
    const { prestart, start } = readPackageJson(repo).scripts;
    const scripts = [
      ...allHooks(repo, 'nodejs'),
      ...FREQUENCIES.flatMap((frequency) => cronJobs(repo, frequency)),
    ];
    const commands = [prestart, start, ...readProcfile(repo).values(), ...scripts.map(textOf)];
    commands.push(...Object.values(readAppConfig(repo).processes).map(({ command }) => command));
    if (commands.some((text) => text?.includes(manager.name))) await providePackageManager(manager, site);
  },

  writesToDependencies(repo) {
    const declared = localPackages(repo).map((local) => scriptsOf(local));
    const has = (...names: string[]): boolean =>
      declared.some((scripts) => names.some((name) => scripts[name]));
    if (has('prestart')) return 'running';
    return has(...BEFORE_INSTALL, ...AFTER_INSTALL, 'build', 'heroku-postbuild') ? 'building' : undefined;
  },

  environment(env, { repo, dependencies }, tools) {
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
  },

  webCommand(repo) {
    const server = serverCommand(repo);
    if (server) return server;
    const { scripts, main, dependencies } = readPackageJson(repo);
    // A server whose entry file is missing must never have its source published as a site.
    const root = documentRoot(repo);
    const isSite =
      readAppConfig(repo).document_root !== undefined ||
      ((scripts.build || builtRoot(repo)) && root !== '.') ||
      (main ? isBrowserScript(repo, main) : Object.keys(dependencies).length === 0);
    return isSite ? staticSite.webCommand(repo, {}) : undefined;
  },

  // node_modules is best a real directory of the repository: bundlers and workspaces break on a link there.
  linkDependencies({ repo, dependencies }) {
    const [inRepo, beside] = [join(repo, 'node_modules'), join(dependencies, 'node_modules')];
    const shipped = [beside, join(dependencies, 'nodejs/node_modules')].find((path) => existsSync(path));
    const [link, target] = existsSync(inRepo) ? [beside, inRepo] : [inRepo, shipped];
    if (!target || existsSync(link)) return;
    rmSync(link, { force: true });
    symlinkSync(relative(dirname(link), target), link);
  },
};

/** Scripts run in a shell of their own: through `npm start`, each instance would cost a second Node process. */
function serverCommand(repo: string): string[] | undefined {
  const { scripts, main } = readPackageJson(repo);
  // `npm init` names index.js as the main file, whatever is in it.
  const mains = main && !isBrowserScript(repo, main) ? [main, `${main}.js`] : [];
  const entry = [...mains, 'server.js'].find((file) => existsSync(join(repo, file)));
  // OpenShift v2 ran the start script only where this marker asked for it.
  const entryFirst = isOpenShiftApp(repo) && !hasMarker(repo, 'use_npm');
  if (entry && (entryFirst || !scripts.start)) return ['node', `./${entry}`];
  if (!scripts.start) return undefined;
  return shell(scripts.prestart ? `(${scripts.prestart}\n) || exit\n${scripts.start}` : scripts.start);
}

async function build(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  const manager = choosePackageManager(repo);
  const packages = localPackages(repo);
  // pnpm and yarn copy a file: dependency, and run its scripts in the copy.
  const own = packages.filter(({ byPath }) => !byPath || manager.name === 'npm');
  const place = installPlace(manager, site.place);
  await runInstallScripts(BEFORE_INSTALL, own, place);
  const hasDependencies = packages.some(({ json }) => json.hasDependencies) || listedModules(repo).length > 0;
  // Yarn 2 and later run no script before an install, even one of nothing.
  if (hasDependencies || isModernYarn(manager)) {
    await site.dependencies(await installInputs(manager, packages, site), () =>
      withoutOwnScripts(own, () => install(manager, repo, place)),
    );
  }
  await runInstallScripts(AFTER_INSTALL, own, place);

  node.linkDependencies?.(site.paths);
  const root = { directory: repo, json: readPackageJson(repo), byPath: false };
  if (root.json.scripts['heroku-postbuild']) await runScripts(['heroku-postbuild'], root, site.place);
  else if (root.json.scripts.build) await runScripts(['prebuild', 'build', 'postbuild'], root, site.place);
}

function isDirectory(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}

/** A Procfile that names no process to keep running leaves the choice of the server to the cartridge. */
function hasOnlyRelease(repo: string): boolean {
  return [...readProcfile(repo).keys()].every((name) => name === 'release') && !python.detect(repo);
}
