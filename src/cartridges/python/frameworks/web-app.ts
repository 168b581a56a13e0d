import { dirname, join } from 'node:path';
import { existsSync } from '../../../base/guarded-fs.ts';
import { isOpenShiftApp } from '../../../gear/app-config.ts';
import { filesIn } from '../../../hooks/find.ts';
import { sourceOf } from '../../dev-server/calls.ts';
import { isPlainPath } from '../../folders.ts';
import type { Framework } from '../../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { readProcfile } from '../../procfile.ts';
import { gunicorn, inFolder, type Target, uvicorn } from '../servers.ts';
import { dependencySource, mentionsPackage } from '../source.ts';
import { wsgiFile } from '../usual-command.ts';
import { findWebApp, type WebApp } from '../web-app.ts';
import { migrationNotes, secretKeys, sourcesIn, unlessDeclared } from './common.ts';

const LAUNCHER = 'gearshift_runtime.script';

/** Flask, FastAPI, and every other WSGI or ASGI app. The plan has the library's name. */
export const webApp: Framework = {
  name: 'WSGI',
  detect: (app) => openShiftFile(app) ?? findWebApp(app.repo, app.env)?.file,
  plan(input) {
    const { repo } = input;
    const app = openShiftFile(input) ? undefined : findWebApp(repo, input.env);
    if (!app) return gunicorn(repo, { app: `'${LAUNCHER}:load_file("${openShiftFile(input)}")'`, cwd: '.' });
    const { library, file } = app;
    const target = placeOf(repo, app);
    const sources = sourcesIn(repo, /\.py$/);
    return combine(
      {
        framework: { value: library.name, source: file },
        packages: library.package ? unlessDeclared(repo, library.package) : [],
      },
      serverOf(repo, app, target),
      // For a Procfile's uvicorn with no address, which would take port 8000.
      library.asgi ? { env: { UVICORN_HOST: '${HOST}', UVICORN_PORT: '${PORT}' } } : {},
      library.name === 'Flask' ? flaskPlan(repo, app, target.cwd, sources.join('\n')) : {},
      dataPlan(repo, app, target.cwd, sources),
    );
  },
};

/** OpenShift v2 loads a file by its path, where there is no app.py. */
function openShiftFile({ repo, env }: PlanInput): string | undefined {
  const file = existsSync(join(repo, 'app.py')) ? undefined : wsgiFile(repo, env);
  return file && isPlainPath(file) && (file !== 'wsgi.py' || isOpenShiftApp(repo)) ? file : undefined;
}

/** An app in a folder runs there, unless that is src/ or the app's own paths start above it. */
function placeOf(repo: string, { root, file }: WebApp): Omit<Target, 'app'> {
  const startsAbove = /(^|\/)src$/.test(root) || new RegExp(`['"](\\./)?${root}/`).test(sourceOf(repo, file));
  const hasPages = filesIn(repo, root).some((name) => /^(static|templates)$/.test(name));
  if (
    root === '.' ||
    !startsAbove ||
    (hasPages && /directory *= *['"](static|templates)/.test(sourceOf(repo, file)))
  )
    return { cwd: root };
  return root.endsWith('/src') ? { cwd: dirname(root), imports: 'src' } : { cwd: '.', imports: root };
}

function serverOf(repo: string, app: WebApp, place: Omit<Target, 'app'>): PlanPart {
  const { library, module, name, isFactory, file } = app;
  const source = dependencySource(repo, false);
  const lists = (...names: string[]): boolean => names.some((each) => mentionsPackage(repo, source, each));
  // The usual wsgi.py ends with a server for trying it out.
  const script = file === 'wsgi.py' && name && !library.package ? undefined : app.script;
  const { starts, hasChoice, doesWork } = script ?? {};
  const launched = {
    web: { command: inFolder(place.cwd, `python -m ${LAUNCHER} ${module} ${place.imports ?? ''}`.trim()) },
  };
  if (starts === 'other')
    return { web: { command: file === 'app.py' ? 'python3 app.py' : launched.web.command } };
  if (library.asgi) {
    const server =
      doesWork || !name
        ? { ...launched, packages: ['uvicorn'] }
        : uvicorn({ ...place, app: `${module}:${name}` }, isFactory);
    return combine(server, { packages: lists('uvicorn') ? [] : ['wsproto'] });
  }
  const hasOwnServer =
    starts === 'socketio' ? lists('eventlet', 'gevent') : starts && starts !== 'development' && !hasChoice;
  if (hasOwnServer) return launched;
  const isLoaded = doesWork || !name || library.name === 'Dash';
  const target = isLoaded
    ? `'${LAUNCHER}:load("${module}"${name && !isFactory ? `, "${name}"` : ''})'`
    : isFactory
      ? `'${module}:${name}()'`
      : `${module}:${name}`;
  // Each WebSocket holds a thread.
  return gunicorn(repo, { ...place, app: target }, lists('flask-socketio', 'flask-sock') ? 100 : undefined);
}

function flaskPlan(repo: string, { file, name }: WebApp, cwd: string, source: string): PlanPart {
  const dotenvs = ['.env', '.flaskenv'].map((each) => join(cwd, each));
  const hasOwnCommand = readProcfile(repo).has('web');
  const isNamed = dotenvs.some((each) => /\bFLASK_APP\b/.test(sourceOf(repo, each)));
  const keys = /\.from_prefixed_env\(\)/.test(source) && !/\b(SECRET_KEY|secret_key)\b/.test(source);
  return {
    env: {
      FLASK_DEBUG: '0',
      ...(name && !(hasOwnCommand && isNamed) && { FLASK_APP: `\${GEAR_REPO_DIR}${file}:${name}` }),
      // `flask run` loads .env and .flaskenv, and gunicorn by itself does not.
      ...(!hasOwnCommand && { GEAR_FLASK_DOTENV: '1' }),
    },
    secrets: secretKeys(repo, keys ? 'getenv("FLASK_SECRET_KEY")' : source, dotenvs),
  };
}

/** Flask's instance folder, SQLite files that the code names, and the command for migrations. */
function dataPlan(repo: string, { library, root }: WebApp, cwd: string, sources: string[]): PlanPart {
  const uses = (pattern: RegExp): boolean => sources.some((text) => pattern.test(text));
  const has = (path: string): boolean => existsSync(join(repo, path));
  const instance = join(root, 'instance');
  const hasInstance =
    /Flask|Quart/.test(library.name) && uses(/\binstance_(path|relative_config)\b|\bflask_sqlalchemy\b/);
  // Files that a later version ships in a shared folder would not reach it.
  const shipsSettings = filesIn(repo, instance).some((name) => /\.(py|cfg|toml|json)$/.test(name));
  const databases = sources
    .filter((text) => /sqlite/i.test(text))
    .flatMap((text) => [
      ...text.matchAll(/^.*['"](sqlite[\w+]*:\/\/\/)?(?:\.\/)?([\w-]+\.(?:db|sqlite3?))['"]/gm),
    ])
    .flatMap(([line, url, file = '']) => {
      const isInInstance = hasInstance && (url !== undefined || line.includes('instance_path'));
      if (isInInstance) return shipsSettings ? join(instance, file) : [];
      // A committed database may be data that each version ships anew.
      return has(join(cwd, file)) || /test/i.test(file) ? [] : join(cwd, file);
    });
  const migration =
    uses(/\bflask_migrate\b/) && has(join(cwd, 'migrations'))
      ? 'flask db upgrade'
      : has(join(cwd, 'alembic.ini')) && 'alembic upgrade head';
  return {
    shared_paths: [...new Set([...(hasInstance && !shipsSettings ? [`${instance}/`] : []), ...databases])],
    notes: migration ? migrationNotes(repo, inFolder(cwd, migration)) : [],
  };
}
