import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { shellWords } from '../../hooks/interpreter.ts';
import { hasPackageJson, withNodeSteps } from '../node/assets.ts';
import { readPackageJson } from '../node/package-json.ts';
import { ownCommands } from '../own-commands.ts';
import { frameworkPlan } from '../plan/framework.ts';
import { type Choice, combine, type PlanInput, type PlanPart } from '../plan/plan.ts';
import { hasComposerJson, hasPackages, isVendored, madeLock, readComposerJson } from './composer-json.ts';
import { pagesFolder, serverOptionsOf } from './detect.ts';
import { PHP_FRAMEWORKS } from './frameworks/index.ts';
import { versionRequirements } from './requirements.ts';
import { SERVER_COMMAND } from './server/options.ts';

export function planPhpApp(app: PlanInput): PlanPart & { source: string } {
  const { repo } = app;
  const root = serverOptionsOf(repo)?.root;
  const page = ['index.php', 'index.html'].map((name) => join(root ?? '.', name));
  const source = ['composer.json', ...page].find((file) => existsSync(join(repo, file))) ?? 'its .php files';
  const [version] = versionRequirements(repo);
  const own = {
    runtime: version && { value: `PHP ${version.wanted}`, source: version.source },
    ...steps(app),
    ...(root !== undefined && start(repo, root, page.find((file) => existsSync(join(repo, file))) ?? source)),
  };
  return { source, ...combine(own, { notes: notes(repo) }, frameworkPlan(PHP_FRAMEWORKS, app)) };
}

/** The script of package.json that builds the app's assets. Laravel Mix's output is often committed. */
export function assetScript(repo: string): string | undefined {
  const { scripts, devDependencies, dependencies } = readPackageJson(repo);
  const needsMix =
    'laravel-mix' in { ...dependencies, ...devDependencies } &&
    !existsSync(join(repo, 'public/mix-manifest.json'));
  return ['heroku-postbuild', 'build', ...(needsMix ? ['production'] : [])].find((name) => scripts[name]);
}

/** Whether node_modules is installed: for a build, or for pages that load their scripts from it. */
export function usesNode(repo: string): boolean {
  if (!hasPackageJson(repo)) return false;
  const { dependencies } = readPackageJson(repo);
  return (
    assetScript(repo) !== undefined || (Object.keys(dependencies).length > 0 && pagesFolder(repo) === '.')
  );
}

function steps(app: PlanInput): PlanPart {
  const { repo } = app;
  const { scripts } = readPackageJson(repo);
  const mix = assetScript(repo) === 'production' ? scripts.production : undefined;
  const own = { install: installOf(repo), build: mix ? { value: mix, source: 'package.json' } : undefined };
  return usesNode(repo) ? withNodeSteps(app, own) : own;
}

function installOf(repo: string): Choice | undefined {
  if (!hasPackages(readComposerJson(repo))) return undefined;
  if (isVendored(repo)) return { value: 'nothing, since the packages are committed', source: 'vendor/' };
  const isLocked = existsSync(join(repo, 'composer.lock')) && !existsSync(madeLock(repo));
  return { value: 'composer install --no-dev', source: isLocked ? 'composer.lock' : 'composer.json' };
}

function start(repo: string, root: string, page: string): PlanPart {
  const source = readAppConfig(repo).document_root === undefined ? page : 'application.yml';
  return {
    web: { command: `exec ${SERVER_COMMAND} ${shellWords([`./${root}`])}` },
    start: {
      value: `php-fpm behind a web server, for ${root === '.' ? "the app's top folder" : `${root}/`}`,
      source,
    },
  };
}

function notes(repo: string): string[] | undefined {
  const texts: string[] = [];
  if (hasComposerJson(repo) && installOf(repo)?.source === 'composer.json')
    texts.push(
      'There is no composer.lock, so Composer installs the newest versions that composer.json allows. To pin them, run `composer update` and commit that file.',
    );
  const { document_root: chosen } = readAppConfig(repo);
  const named = ownCommands(repo).has('web') ? serverOptionsOf(repo)?.root : chosen;
  if (chosen !== undefined && named !== chosen)
    texts.push(
      'document_root in application.yml is not used, since the web command chooses the document root.',
    );
  return texts.length > 0 ? texts : undefined;
}
