import { basename, join } from 'node:path';
import type { Environment } from '../../gear/state.ts';
import { filesIn } from '../../hooks/find.ts';
import { sourceOf } from '../dev-server/calls.ts';
import { moduleFile, type Statement, statementsOf } from '../dev-server/python-source.ts';
import { appFolders, isPlainPath } from '../folders.ts';
import { dataIn, valueAt } from '../pins/files.ts';
import { type Module, moduleAt } from './modules.ts';
import { textOf } from './pyproject.ts';
import { type Script, scriptIn } from './script.ts';

export interface Library {
  name: string;
  asgi: boolean;
  /** Matches where the library's app is made. */
  creates: RegExp;
  /** Its name on PyPI. */
  package?: string;
}

const library = (
  name: string,
  asgi: boolean,
  creates = new RegExp(`\\b${name}\\(|\\(${name}\\):`),
): Library => ({
  name,
  asgi,
  creates,
  package: name.toLowerCase(),
});

const ASGI: Library = {
  name: 'ASGI',
  asgi: true,
  creates: /^async def (\w+\(scope\b|app(lication)?\(\w+, *\w+, *\w+\))|\bASGIApp\(/m,
};
const WSGI: Library = {
  name: 'WSGI',
  asgi: false,
  creates: /^def (\w+\(\w+, *start_response\)|app(lication)?\(\w+, *\w+\))|\bmake_server\(/m,
};

/** One that is built on another, or that can mount it, comes first. */
const LIBRARIES = [
  ...['FastAPI', 'Litestar', 'Quart', 'Starlette'].map((name) => library(name, true)),
  library('Falcon', true, /\bfalcon\.asgi\.App\(/),
  library('Dash', false),
  library('Flask', false, /\b(API)?Flask\(|\(Flask\):/),
  library('Bottle', false, /\bBottle\(|^(from|import) bottle\b/m),
  library('Falcon', false, /\bfalcon\.(App|API)\(/),
  ASGI,
  WSGI,
];

const USUAL_NAMES = [
  'wsgi',
  'asgi',
  'app',
  'main',
  'application',
  'run',
  'server',
  'api',
  'index',
  '__init__',
];
const NO_ENTRY = /^(setup|conftest|noxfile|manage|test.*|.*_test|gunicorn.*)\.py$|\..*\./;
const APP_NAME = /^(app|application)$/;
const FACTORY = /^def ((?:create|make|get|build)_app(?:lication)?)\((.*)\)/;

/** A WSGI or ASGI app, and how to get at it. */
export interface WebApp extends Module {
  library: Library;
  /** The variable that holds it, or a function that returns it. Undefined if only running the script makes it. */
  name: string | undefined;
  isFactory: boolean;
  script: Script | undefined;
}

export function findWebApp(repo: string, env: Environment): WebApp | undefined {
  const named = namedApp(repo, env);
  if (named) return named;
  for (const file of candidates(repo)) {
    const app = appIn(repo, file);
    if (app) return launcherOf(repo, app) ?? app;
    // The cartridge runs an app.py with a server that is not known here.
    if (file === 'app.py' && scriptIn(repo, file)) return undefined;
  }
  return undefined;
}

/** The app that FLASK_APP or FastAPI's `entrypoint` names. */
function namedApp(repo: string, env: Environment): WebApp | undefined {
  const inDotenv = (file: string): string | undefined =>
    /^(?:export +)?FLASK_APP *= *['"]?([^\s'"]+)/m.exec(sourceOf(repo, file))?.[1];
  const entry =
    env.FLASK_APP ??
    inDotenv('.env') ??
    inDotenv('.flaskenv') ??
    textOf(valueAt(dataIn(repo, 'pyproject.toml'), 'tool', 'fastapi', 'entrypoint'));
  const [, path, name, call] = /^(?:\.\/)?([\w./-]+?)(?:\.py)?(?::(\w+)(\(\))?)?$/.exec(entry ?? '') ?? [];
  const module = path?.replaceAll('/', '.');
  const file = module && (moduleFile(repo, '.', module) ?? moduleFile(repo, 'src', module));
  const app = file && isPlainPath(file) ? appIn(repo, file, name) : undefined;
  return app && { ...app, isFactory: app.isFactory || call !== undefined };
}

function* candidates(repo: string): Generator<string> {
  const usualIn = (folder: string): string[] => {
    const names = filesIn(repo, folder);
    return USUAL_NAMES.filter((name) => names.includes(`${name}.py`)).map((name) =>
      join(folder, `${name}.py`),
    );
  };
  const top = usualIn('.');
  yield* top;
  yield* filesIn(repo, '.').filter(
    (name) => name.endsWith('.py') && isPlainPath(name) && !NO_ENTRY.test(name) && !top.includes(name),
  );
  for (const folder of appFolders(repo, 3))
    if (/^[\w/-]+$/.test(folder) && !/(^|\/)(env|lib|migrations|static|templates)(\/|$)/.test(folder))
      yield* usualIn(folder);
}

/** A script beside the app that prepares something and then starts it, as a run.py with `db.create_all()` does. */
function launcherOf(repo: string, app: WebApp): WebApp | undefined {
  const isForServers = /^[wa]sgi\.py$/.test(basename(app.file));
  const onlyImports = statementsOf(repo, app.file).every(
    ({ text, blocks }) => blocks.length > 0 || /^(from|import|if __name__|application = app$)/.test(text),
  );
  if (app.script?.doesWork || (isForServers && !onlyImports)) return undefined;
  return ['app.py', 'main.py', 'run.py', 'server.py']
    .filter((file) => file !== app.file)
    .map((file) => appIn(repo, file))
    .find((other) => other?.script?.doesWork && other.library === app.library);
}

function appIn(repo: string, file: string, wanted?: string): WebApp | undefined {
  const source = sourceOf(repo, file);
  if (source === '') return undefined;
  const module = moduleAt(repo, file);
  const statements = statementsOf(repo, file);
  const script = scriptIn(repo, file);
  const top = statements.filter(
    ({ blocks }) => !blocks.some((block) => /^(def|async|class|if __name__)/.test(block)),
  );
  const name = wanted ?? variableIn(top);
  const factories = top.flatMap(({ text }) => {
    const [, factory, parameters = ''] = FACTORY.exec(text) ?? [];
    const required = parameters
      .replace(/\[.*?\]+|\(.*?\)/g, '')
      .split(',')
      .filter((each) => /^ *\w[^=]*$/.test(each));
    return factory && required.length === 0 ? factory : [];
  });
  const chosen = name ?? factories[0];
  const isBottleScript = /^(from|import) bottle\b/m.test(source) && script !== undefined;
  if (chosen === undefined && !script?.starts && !isBottleScript) return undefined;

  const assignment = top.findLast(({ text }) => new RegExp(`^${chosen}\\b[^=(]*=`).test(text));
  const byName = { 'wsgi.py': WSGI, 'asgi.py': ASGI }[basename(file)];
  const found =
    libraryIn(assignment?.text ?? '') ?? libraryOf(repo, module, file, 3) ?? (name ? byName : undefined);
  const isFactory = top.some(({ text }) => FACTORY.exec(text)?.[1] === chosen && chosen !== undefined);
  return found && { ...module, library: found, name: chosen, isFactory, script };
}

/** The variable of a module that holds its app. */
function variableIn(statements: Statement[]): string | undefined {
  const names = statements.flatMap(({ text }) => {
    const [, assigned = '', value = ''] = /^(\w+) *(?::[^=]+)?= *(.*)/.exec(text) ?? [];
    if (/^(\w+\.)?(Celery|Typer)\(/.test(value)) return [];
    if (assigned)
      return APP_NAME.test(assigned) || (/^[\w.]+\(/.test(value) && isAppCall(value)) ? assigned : [];
    const defined = /^(?:async )?def (app|application)\(\w+, *\w+(, *\w+)?\)/.exec(text)?.[1];
    const imported = /^from \S+ import (.*)/.exec(text)?.[1]?.replace(/[()]/g, '').split(',') ?? [];
    return (
      defined ??
      imported.map((each) => each.trim().split(' ').at(-1) ?? '').filter((each) => APP_NAME.test(each))
    );
  });
  return names.findLast((name) => APP_NAME.test(name)) ?? names.at(-1);
}

function isAppCall(value: string): boolean {
  const call = value.replace(/\(.*/, '(');
  return /^(\w+\.)?create_app\($/.test(call) || libraryIn(call)?.package !== undefined;
}

/** The library that makes the app of a file, there or in a module that it imports the app or a factory from. */
function libraryOf(repo: string, module: Module, file: string, depth: number): Library | undefined {
  const statements = statementsOf(repo, file).map(({ text }) => text);
  const own = libraryIn(statements.join('\n'));
  if (own?.package || depth === 0) return own;
  for (const text of statements) {
    const [, from, names = ''] = /^from ([\w.]+) import (.*)/.exec(text) ?? [];
    const name = from && /app/i.test(names) ? from : /^import ([\w.]+)$/.exec(text)?.[1];
    const next = name && (moduleFile(repo, module.root, name, file) ?? moduleFile(repo, 'src', name, file));
    const found = next ? libraryOf(repo, module, next, depth - 1) : undefined;
    if (found) return found;
  }
  return own;
}

function libraryIn(text: string): Library | undefined {
  return LIBRARIES.find(({ creates }) => creates.test(text));
}
