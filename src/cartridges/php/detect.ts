import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { filesBelow } from '../../base/walk.ts';
import { isOpenShiftApp, readAppConfig } from '../../gear/app-config.ts';
import { filesIn } from '../../hooks/find.ts';
import { hasPackageJson } from '../node/assets.ts';
import { readPackageJson } from '../node/package-json.ts';
import { mainCommands, ownCommands, programsOf, withScripts } from '../own-commands.ts';
import { documentRoot } from '../static/root.ts';
import { extensionOf, serverSource } from '../static/server-source.ts';
import { hasComposerJson, hasPackages, isVendored, readComposerJson } from './composer-json.ts';
import { HEROKU_COMMANDS, SERVER_COMMAND, type ServerOptions, serverOptionsIn } from './server/options.ts';

const USUAL_ROOTS = ['public', 'public_html', 'web', 'www', 'webroot', 'htdocs', 'httpdocs', '.'];
const OPENSHIFT_ROOTS = ['php', 'public', 'public_html', 'web', 'www'];

const OTHER_PROJECTS = /^(server\.js|app\.py|wsgi\.py|wsgi|manage\.py|config\.ru|go\.mod)$/;
const NODE_SERVER = /\b(node|nodemon|ts-node|tsx|next|nuxt|nest|pm2|forever)(\s|$)/;
const PHP_PROGRAM = /(^|\/)(php[\d.]*|composer|artisan|console)$|^(\.\/)?vendor\/bin\/|\.php$/;

/** Whether the app's process is PHP's, and the app needs Gearshift to install it or to serve it. */
export function isPhpApp(repo: string): boolean {
  const main = mainCommands(repo);
  const commands = withScripts(repo, main);
  if (startsPhpServer(commands)) return true;
  if (main === '') return hasPhpPages(repo);
  if (!programsOf(commands).some((program) => PHP_PROGRAM.test(program))) return false;
  if (!ownCommands(repo).has('web') && hasComposerJson(repo) && indexFolder(repo)) return true;
  // An app that starts itself, and has nothing to install or installs it itself, needs only its Procfile.
  const installsItself = /\bcomposer(\.phar)? .*\binstall\b/.test(commands);
  return !installsItself && hasPackages(readComposerJson(repo)) && !isVendored(repo) && !hasNodeServer(repo);
}

export function startsPhpServer(commands: string): boolean {
  return [SERVER_COMMAND, ...Object.keys(HEROKU_COMMANDS)].some((name) => commands.includes(name));
}

/** The document root of an app whose web command does not name one. */
export function pagesFolder(repo: string): string | undefined {
  const v2 = isOpenShiftApp(repo)
    ? OPENSHIFT_ROOTS.find((root) => existsSync(join(repo, root, '/')))
    : undefined;
  const hasScripts = (root: string): boolean => filesIn(repo, root).some((name) => name.endsWith('.php'));
  return (
    readAppConfig(repo).document_root ??
    v2 ??
    indexFolder(repo) ??
    documentRoot(repo) ??
    USUAL_ROOTS.find((root) => root !== '.' && existsSync(join(repo, root, '/')) && hasScripts(root))
  );
}

/** How the app's web process starts php-fpm and a web server. Undefined if it has none, or starts another server. */
export function serverOptionsOf(repo: string): ServerOptions | undefined {
  const web = ownCommands(repo).get('web');
  if (web !== undefined) return serverOptionsIn(withScripts(repo, web));
  const root = pagesFolder(repo);
  const hasOnlyWorkers = mainCommands(repo) !== '' && !existsSync(join(repo, root ?? '.', 'index.php'));
  const isOff = readAppConfig(repo).processes.web?.count === 0;
  return root === undefined || hasOnlyWorkers || isOff ? undefined : { root, logs: [] };
}

function indexFolder(repo: string): string | undefined {
  const chosen = readAppConfig(repo).document_root;
  const roots = chosen ? [chosen] : [...(isOpenShiftApp(repo) ? ['php'] : []), ...USUAL_ROOTS];
  return roots.find((root) => existsSync(join(repo, root, 'index.php')));
}

function hasPhpPages(repo: string): boolean {
  const isComposed = hasComposerJson(repo);
  if (!isComposed && filesIn(repo, '.').some((name) => OTHER_PROJECTS.test(name))) return false;
  if (indexFolder(repo) !== undefined) return !hasNodeServer(repo);
  // What is left is a site of HTML pages with some scripts, such as that of a contact form.
  const root = hasPackageJson(repo) && !isComposed ? undefined : pagesFolder(repo);
  if (root === undefined || !existsSync(join(repo, root, '/')) || hasNodeServer(repo)) return false;
  if (![...filesBelow(repo, root, /(^|\/)node_modules$/)].some((file) => file.endsWith('.php'))) return false;
  const source = [...serverSource(repo, root, root)];
  return source.length > 0 && source.every((file) => /^(php\d?|phtml|inc)$/.test(extensionOf(file)));
}

/** Beside a composer.json, the start script is most often a watcher for the assets. */
function hasNodeServer(repo: string): boolean {
  if (!hasPackageJson(repo)) return false;
  const { scripts, main, dependencies } = readPackageJson(repo);
  if (scripts.start !== undefined)
    return hasComposerJson(repo)
      ? NODE_SERVER.test(scripts.start)
      : !/\b(php|gulp|grunt|watch)\b/.test(scripts.start);
  const entry = [main ?? [], 'server.js'].flat().some((file) => existsSync(join(repo, file)));
  return entry && ['express', 'fastify', 'koa'].some((name) => name in dependencies);
}
