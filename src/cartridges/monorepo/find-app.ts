import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import type { AppDirectory } from '../../gear/app-directory.ts';
import { pathList } from '../../gear/data-files.ts';
import { allHooks, filesIn, runsInStaging } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { rootDirectoryLine } from '../folders.ts';
import { chosenCartridge, detectCartridge } from '../index.ts';
import { languagesIn } from '../languages.ts';
import { readPackageJson } from '../node/package-json.ts';
import { procfile } from '../procfile.ts';
import { documentRoot } from '../static/root.ts';
import { appsIn } from './apps.ts';
import { isWorkspaceTop } from './workspace.ts';

/** Where the app of the live deployment is. */
export type Live = AppDirectory | 'top';

/**
 * The folder of the only app in a repository whose top is no app. Undefined where the top is to be deployed. An app
 * that was found once stays the app, whatever is added beside it.
 */
export function findApp(top: string, live?: Live): string | undefined {
  if (live && live !== 'top' && live.found && appsIn(top).includes(live.path)) return live.path;
  if (mayBeApp(top, live === 'top')) return undefined;
  const apps = appsIn(top);
  if (apps.some((app) => buildsToTop(top, app))) return undefined;
  if (apps.length <= 1) return apps[0];
  throw new GearError(
    'no_cartridge',
    `This repository has ${apps.length} apps, and its top is none of them: ${pathList(apps, 20)}.`,
    `Name the one to deploy, and push again: ${rootDirectoryLine(apps)}\nEach of the others needs an app of its own, from \`gear create\`.`,
  );
}

/** Any doubt counts for the top, since a wrong search would put a part of the app live in the place of the whole. */
function mayBeApp(top: string, isLive: boolean): boolean {
  if (filesIn(top, '.').some((name) => MENDED_LATER.test(name) && name !== name.toLowerCase())) return true;
  const config = readAppConfig(top);
  if (chosenCartridge(config) || config.document_root || Object.keys(config.processes).length > 0)
    return true;
  if (procfile.detect(top) || allHooks(top, 'nodejs').some(runsInStaging)) return true;
  const cartridge = detectCartridge(top, undefined);
  if (cartridge?.name === 'static') return isLive || !isUnbuiltSite(top);
  if (cartridge && cartridge.name !== 'node') return true;
  if (languagesIn(top).some(({ language }) => language.name !== 'Node')) return true;
  if (!cartridge) return false;

  const { scripts, dependencies } = readPackageJson(top);
  const build = scripts['heroku-postbuild'] ?? scripts.build;
  if (isLive && (build ?? scripts.start ?? scripts.postinstall)) return true;
  if (scripts.start && !NX_DEVELOPMENT_SERVER.test(scripts.start)) return true;
  if (!scripts.start && cartridge.webCommand(top, {}) && !isUnbuiltSite(top)) return true;
  if (isWorkspaceTop(top)) return filesIn(top, '.').includes('project.json') || !onlyDelegates(build);
  const needs = Object.keys(dependencies).filter((name) => !TOOLS.test(name));
  return Boolean(build ?? scripts.postinstall) || needs.length > 0;
}

/** The letter case of these names is corrected only once the app's directory is known. */
const MENDED_LATER = /^(package\.json|requirements\.txt|\.gear|\.openshift)$/i;
const NX_DEVELOPMENT_SERVER = /^(npx )?nx (serve|dev|run \S+:(serve|dev))(\s|$)/;
const TOOLS = /^(concurrently|npm-run-all2?|husky|prettier|eslint|lint-staged|nodemon|cross-env|typescript)$/;
const DELEGATES =
  /\b(turbo|nx|lerna|wsrun|moon)\b|\b(p?npm|yarn|bun)\b.*\s(-r|--recursive|-F|--filter|-ws?|--workspaces?|workspaces?|-C|--dir|--prefix|--cwd|run build:\S+)(\s|=|$)|^(run-[sp]|npm-run-all|tsc (-b|--build)|(pnpm|yarn) build:)/;

/** Whether the build script of a workspace's top only has the packages built, and makes nothing of its own. */
function onlyDelegates(build: string | undefined): boolean {
  return build === undefined || build.split(/&&|;/).every((command) => DELEGATES.test(command.trim()));
}

/** Whether the folder that looks like a site is the source of one, such as web/ with a Vite project in it. */
function isUnbuiltSite(top: string): boolean {
  const root = documentRoot(top) ?? '.';
  return root !== '.' && /"build"\s*:/.test(peek(top, join(root, 'package.json')));
}

/** Whether the top's build script has this package write a site to the top's own dist/ or the like. */
function buildsToTop(top: string, app: string): boolean {
  if (!readPackageJson(top).scripts.build) return false;
  const output = new RegExp(
    `(?<![\\w./])(\\.\\./){${app.split('/').length}}(dist|build|out|public)/?["'\\s]`,
  );
  return filesIn(top, app)
    .filter((name) => /^package\.json$|\.config\.[cm]?[jt]s$/.test(name))
    .some((name) => output.test(peek(top, join(app, name))));
}
