import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { isOpenShiftApp, readAppConfig } from '../../gear/app-config.ts';
import { allHooks, filesIn } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { composeFileOf, dockerfileOf } from '../container/sources.ts';
import { languagesIn } from '../languages.ts';
import { procfile, readProcfile } from '../procfile.ts';
import { documentRoot } from '../static/root.ts';
import { serverSource } from '../static/server-source.ts';
import { PYTHON_FRAMEWORKS } from './frameworks/index.ts';
import { DECLARATIONS } from './plan.ts';
import { installsItself, splitRequirements } from './source.ts';
import { WSGI_FILES } from './usual-command.ts';

/** A requirements.txt alone may be for a site's tooling, so something must also say what to run. */
export function isPythonApp(repo: string): boolean {
  const has = (names: string[]): boolean => names.some((name) => existsSync(join(repo, name)));
  if (procfile.detect(repo))
    return (
      has([...DECLARATIONS, 'runtime.txt', '.python-version']) ||
      declaresElsewhere(repo) ||
      hasOnlyRelease(repo)
    );
  if (has(['app.py', ...WSGI_FILES])) return true;
  if (has(DECLARATIONS) && !has(['index.html'])) return !isForContainer(repo);
  return isUndeclaredApp(repo);
}

/** setup.cfg may hold only a linter's settings, and an app that installs its own packages needs no virtualenv. */
function declaresElsewhere(repo: string): boolean {
  const declares =
    splitRequirements(repo) !== undefined || /^install_requires\b/m.test(peek(repo, 'setup.cfg'));
  return declares && !installsItself(repo, true);
}

/** The Procfile that the plan suggests for migrations starts nothing by itself. */
function hasOnlyRelease(repo: string): boolean {
  const { processes } = readAppConfig(repo);
  return (
    [...readProcfile(repo).keys(), ...Object.keys(processes)].every((name) => name === 'release') &&
    (existsSync(join(repo, 'app.py')) || isUndeclaredApp(repo))
  );
}

/** Whether only the repository's Dockerfile says how to start it. */
function isForContainer(repo: string): boolean {
  return (
    dockerfileOf(repo) !== undefined &&
    !existsSync(join(repo, 'package.json')) &&
    !isOpenShiftApp(repo) &&
    allHooks(repo, 'python').length === 0 &&
    Object.keys(readAppConfig(repo).processes).length === 0 &&
    frameworkFile(repo) === undefined
  );
}

/** A framework's project with no list of dependencies, or beside an index.html, that no other cartridge would serve. */
function isUndeclaredApp(repo: string): boolean {
  const top = filesIn(repo, '.');
  if (top.includes('package.json') && !top.includes('manage.py')) return false;
  if (top.includes('server.js') || dockerfileOf(repo) || composeFileOf(repo)) return false;
  if (languagesIn(repo).some(({ language }) => !/^(Python|Node)$/.test(language.name))) return false;
  const file = frameworkFile(repo);
  if (!file) return false;
  // A folder with its own list of dependencies is a project of its own.
  const folders = file
    .split('/')
    .map((_, index, names) => names.slice(0, index).join('/'))
    .filter(Boolean);
  if (folders.some((folder) => DECLARATIONS.some((name) => existsSync(join(repo, folder, name)))))
    return false;
  const site = documentRoot(repo);
  return site === undefined || !serverSource(repo, site).next().done;
}

function frameworkFile(repo: string): string | undefined {
  const app = { repo, built: false, legacy: false, env: {} };
  for (const framework of PYTHON_FRAMEWORKS) {
    const file = framework.detect(app);
    if (file) return file;
  }
  return undefined;
}
