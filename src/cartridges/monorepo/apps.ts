import { basename, join, relative } from 'node:path';
import { hasCode } from '../../base/errors.ts';
import { existsSync, realpathSync } from '../../base/guarded-fs.ts';
import { isInnerPath } from '../../gear/app-directory.ts';
import { filesIn } from '../../hooks/find.ts';
import { dockerfileOf } from '../container/sources.ts';
import { appFolders } from '../folders.ts';
import { detectCartridge } from '../index.ts';
import { languagesIn } from '../languages.ts';
import { readPackageJson } from '../node/package-json.ts';
import { procfile } from '../procfile.ts';
import { isNxApp } from './nx-project.ts';
import { workspaceMembers } from './workspace.ts';

const NO_APP =
  /(^|\/)(examples?|tests?|e2e|fixtures|templates|playgrounds?|benchmarks?|tools|tooling|docker|infra|deploy)(\/|$)|-e2e$/;
const PROJECT_FILE =
  /^(requirements\.txt|pyproject\.toml|Pipfile|go\.mod|Gemfile|composer\.json|deno\.jsonc?)$/;
/** A project in a folder of such a name counts as an app even where nothing says how to start it. */
const SERVER_FOLDER = /^(back-?end|server|api|app)$/i;

const FRAMEWORK_BUILD =
  /\b(next|nux[ti]|astro|remix|react-router|ng|nest|gatsby|docusaurus|vitepress|react-scripts|craco|vue-cli-service|vinxi|nitro|strapi)( vite:| )(build|generate)\b|\beleventy\b/;
const PAGES = ['index.html', 'public/index.html', 'src/index.html', 'src/app.html', 'src/routes'];
const SERVER_PACKAGES = ['express', 'fastify', 'koa', 'hono', 'elysia', '@hapi/hapi', '@nestjs/core'];
const NO_WEB_APP = /\b(expo|react-native|electron(-\w+)?|storybook|tsdx|tsup|wrangler)\b/;

/** The folders of a repository that hold an app, and that lie in no other such folder. */
export function appsIn(top: string): string[] {
  const members = workspaceMembers(top)
    .map((directory) => relative(top, directory))
    .filter((folder) => realpathSync(join(top, folder)) === join(realpathSync(top), folder));
  const isNx = existsSync(join(top, 'nx.json'));
  // The folder docs is passed over at the top, and not in apps/.
  const folders = [
    ...appFolders(top, isNx ? 3 : 2),
    ...(existsSync(join(top, 'apps/docs/')) ? ['apps/docs'] : []),
  ];
  const apps = [...new Set([...members, ...folders])]
    .filter((folder) => isInnerPath(folder) && !NO_APP.test(folder))
    .filter((folder) => (isNx && isNxApp(top, folder)) || isApp(join(top, folder)));
  return apps.filter((folder) => !apps.some((outer) => folder.startsWith(`${outer}/`))).sort();
}

function isApp(directory: string): boolean {
  try {
    if (procfile.detect(directory) || dockerfileOf(directory)) return true;
    const files = filesIn(directory, '.');
    const hasPackage = files.includes('package.json');
    const hasProject =
      files.some((name) => PROJECT_FILE.test(name)) ||
      languagesIn(directory).some(({ language }) => language.compiled);
    if ((hasPackage || hasProject) && SERVER_FOLDER.test(basename(directory)) && !isLibrary(directory))
      return true;
    return (hasPackage && isNodeApp(directory)) || (hasProject && hasStart(directory));
  } catch (error) {
    // A folder with a faulty file is not passed over, so that the fault is reported if it is the app.
    if (hasCode(error, 'invalid_config', 'no_cartridge', 'build_failed')) return true;
    throw error;
  }
}

/** A dependency on a framework shows nothing, since libraries have those too. */
function isNodeApp(directory: string): boolean {
  const { scripts, dependencies } = readPackageJson(directory);
  const { start = '', build = '' } = scripts;
  const has = (name: string): boolean => existsSync(join(directory, name));
  if (has('ng-package.json') || NO_WEB_APP.test(start)) return false;
  if (FRAMEWORK_BUILD.test(build)) return true;
  if (isLibrary(directory)) return /\b(node|tsx|bun|deno) /.test(start);
  return (
    (start !== '' && !/^(tsc|rollup|babel)\b[^&]*$/.test(start)) ||
    has('server.js') ||
    (build !== '' && PAGES.some(has)) ||
    SERVER_PACKAGES.some((name) => name in dependencies)
  );
}

function isLibrary(directory: string): boolean {
  const json = readPackageJson(directory);
  return (
    ['exports', 'types', 'typings'].some((field) => field in json) || json.main?.endsWith('.ts') === true
  );
}

function hasStart(repo: string): boolean {
  const cartridge = detectCartridge(repo, undefined);
  if (!cartridge || cartridge.name === 'node') return false;
  const { web, start } = cartridge.plan({ repo, built: false, legacy: false, env: {} });
  return Boolean(web ?? start ?? cartridge.webCommand(repo, {}));
}
