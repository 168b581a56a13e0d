import { dirname, join } from 'node:path';
import type { Environment } from '../../gear/state.ts';
import { filesIn } from '../../hooks/find.ts';
import { sourceOf } from '../dev-server/calls.ts';
import { moduleFile } from '../dev-server/python-source.ts';
import { appFolders, isPlainPath } from '../folders.ts';
import { readProcfile } from '../procfile.ts';
import { usualCommand } from './usual-command.ts';

const SETTINGS = 'DJANGO_SETTINGS_MODULE';

export interface DjangoProject {
  /** The folder of manage.py. */
  folder: string;
  /** The folder that the project's packages are imported from. */
  root: string;
  /** The modules that define its `application`. */
  wsgi: string | undefined;
  asgi: string | undefined;
  /** The settings module for every command, where manage.py and the server would not take it by themselves. */
  chosenSettings: string | undefined;
  /** The settings file, and the text of it after that of the files which it imports whole. */
  settingsFile: string;
  settings: string;
}

export function findManagePy(repo: string): string | undefined {
  const isDjango = (file: string): boolean =>
    isPlainPath(file) && /\bdjango\.core\b/.test(sourceOf(repo, file));
  if (isDjango('manage.py')) return 'manage.py';
  // A file at the top that starts the app is the user's word on how to do that.
  if (usualCommand(repo, {})) return undefined;
  return appFolders(repo, 2)
    .map((folder) => join(folder, 'manage.py'))
    .find(isDjango);
}

export function readDjangoProject(repo: string, managePy: string, env: Environment): DjangoProject {
  const folder = dirname(managePy);
  const managed = defaultSettings(repo, managePy);
  const inSrc =
    managed && !moduleFile(repo, folder, managed) && moduleFile(repo, join(folder, 'src'), managed);
  const root = inSrc ? join(folder, 'src') : folder;
  const [wsgi, asgi] = ['wsgi', 'asgi'].map((name) => serverModule(repo, root, name, managed));
  const serverFile = moduleFile(repo, root, wsgi ?? asgi ?? '');
  const served = serverFile ? defaultSettings(repo, serverFile) : undefined;

  const web = readProcfile(repo).get('web');
  const byCommand = new RegExp(`${SETTINGS}=['"]?([\\w.]+)`).exec(web ?? '')?.[1];
  const byFile = ['.env', '.profile', join(folder, '.env')].map((file) => sourceOf(repo, file)).join('\n');
  const byDotenv = new RegExp(`^(?:export +)?${SETTINGS} *= *['"]?([\\w.]+)`, 'm').exec(byFile)?.[1];
  const usual = serverFile && sourceOf(repo, serverFile).includes(SETTINGS) ? served : managed;
  const guessed =
    byCommand ?? (byDotenv ? undefined : usual && forProduction(repo, root, usual, web !== undefined));
  const name = env[SETTINGS] ?? guessed ?? byDotenv ?? managed;
  const settingsFile = (name && moduleFile(repo, root, name)) ?? managePy;
  return {
    folder,
    root,
    wsgi,
    asgi,
    chosenSettings: guessed !== managed || guessed !== served ? guessed : undefined,
    settingsFile,
    settings: wholeSource(repo, root, settingsFile, new Set()),
  };
}

/** Undefined also for a file that chooses among several. */
function defaultSettings(repo: string, file: string): string | undefined {
  const source = sourceOf(repo, file);
  if (source.split(new RegExp(`['"]${SETTINGS}['"]`)).length !== 2) return undefined;
  return /DJANGO_SETTINGS_MODULE['"]\]?\s*[,=]\s*['"]([\w.]+)['"]\s*(,?\s*\)|$)/m.exec(source)?.[1];
}

/** Of split settings, takes those for production in place of an empty package or, with no Procfile, of development's. */
function forProduction(repo: string, root: string, name: string, hasOwnCommand: boolean): string {
  const isEmptyPackage = !moduleFile(repo, root, name);
  const parent = isEmptyPackage ? name : /^(.*)\.(dev|develop|development|local)$/.exec(name)?.[1];
  if (!parent || (hasOwnCommand && !isEmptyPackage)) return name;
  return [`${parent}.production`, `${parent}.prod`].find((each) => moduleFile(repo, root, each)) ?? name;
}

/** Looks in the package of the settings first. */
function serverModule(
  repo: string,
  root: string,
  name: string,
  settings: string | undefined,
): string | undefined {
  const packages = [settings?.split('.')[0] ?? [], filesIn(repo, root)]
    .flat()
    .filter((each) => /^\w+$/.test(each));
  return [...packages.map((each) => `${each}.${name}`), name].find((module) =>
    /\bapplication\b/.test(sourceOf(repo, join(root, `${module.replace('.', '/')}.py`))),
  );
}

function wholeSource(repo: string, root: string, file: string, seen: Set<string>): string {
  if (seen.has(file)) return '';
  seen.add(file);
  const source = sourceOf(repo, file);
  const imported = [...source.matchAll(/^[ \t]*from ([\w.]+) import \*/gm)].flatMap(
    ([, name = '']) => moduleFile(repo, root, name, file) ?? [],
  );
  return [...imported.map((each) => wholeSource(repo, root, each, seen)), source].join('\n');
}
