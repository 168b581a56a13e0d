import { join } from 'node:path';
import { existsSync, lstatSync, readFileSync, writeFileSync } from '../base/guarded-fs.ts';
import { toUtf8 } from '../base/text.ts';
import { detach } from '../content/copy.ts';
import { isOpenShiftApp, readAppConfig } from '../gear/app-config.ts';
import { cronJobs, FREQUENCIES } from '../hooks/cron.ts';
import { allHooks, hasMarker, textOf } from '../hooks/find.ts';
import { shell } from '../supervise/command.ts';
import type { Cartridge } from './cartridge.ts';
import { isBuiltByNx } from './monorepo/nx-project.ts';
import { installDirectory } from './monorepo/workspace.ts';
import {
  installNodeModules,
  linkNodeModules,
  provideNodeTools,
  runBuildScript,
  scriptsWriteToModules,
} from './node/build.ts';
import { nodeEnvironment } from './node/environment.ts';
import { adaptAstroServer } from './node/frameworks/astro.ts';
import { localPackages } from './node/install-inputs.ts';
import { linkMirror } from './node/mirror.ts';
import { readPackageJson } from './node/package-json.ts';
import { choosePackageManager, providePackageManager } from './node/package-manager.ts';
import { planNodeApp } from './node/plan.ts';
import { storedPlan } from './plan/stored.ts';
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
    if (isBuiltByNx(repo)) return true;
    if (!existsSync(join(repo, 'package.json')))
      return (
        existsSync(join(repo, 'server.js')) &&
        (isOpenShiftApp(repo) || !procfile.detect(repo) || hasOnlyRelease(repo))
      );
    // A Python app may have a package.json for its front end.
    if (!python.detect(repo)) return true;
    const web = readProcfile(repo).get('web');
    if (web === undefined && isDjangosAssets(repo)) return false;
    return web === undefined ? serverCommand(repo) !== undefined : /\b(node|npm|npx|pnpm|yarn)\b/.test(web);
  },

  plan: planNodeApp,

  normalize(repo) {
    let changed = false;
    for (const path of localPackages(installDirectory(repo)).map(({ directory }) =>
      join(directory, 'package.json'),
    )) {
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

  preBuild: provideNodeTools,
  async build(site) {
    await installNodeModules(site);
    await runBuildScript(site);
  },
  complete({ paths }) {
    linkMirror(paths);
    adaptAstroServer(paths.repo, storedPlan(paths));
    return Promise.resolve();
  },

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

  writesToDependencies: scriptsWriteToModules,
  environment: nodeEnvironment,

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

  linkDependencies: linkNodeModules,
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

/** A Procfile that names no process to keep running leaves the choice of the server to the cartridge. */
function hasOnlyRelease(repo: string): boolean {
  return [...readProcfile(repo).keys()].every((name) => name === 'release') && !python.detect(repo);
}

/** Beside manage.py, a start script that runs a bundler or Django itself is for development. */
function isDjangosAssets(repo: string): boolean {
  const tools = /\b(webpack|vite|tailwindcss|gulp|parcel|rollup|esbuild|postcss|sass|watch|manage\.py)\b/;
  return existsSync(join(repo, 'manage.py')) && tools.test(readPackageJson(repo).scripts.start ?? '');
}
