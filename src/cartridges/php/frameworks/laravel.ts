import { join } from 'node:path';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from '../../../base/guarded-fs.ts';
import { readAppConfig } from '../../../gear/app-config.ts';
import { pathList } from '../../../gear/data-files.ts';
import type { Environment } from '../../../gear/state.ts';
import { filesIn } from '../../../hooks/find.ts';
import { peek } from '../../advice/read.ts';
import type { SealingSite } from '../../cartridge.ts';
import { combine, type Plan, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { storedPlan } from '../../plan/stored.ts';
import { readComposerJson } from '../composer-json.ts';
import { committedVariable, migrationAdvice, type PhpFramework, runsMigrations } from './framework.ts';

const ENV_FILES = ['.env.production', '.env'];
const DATABASE = 'database/database.sqlite';
/** Compiled views are named by the template's path in the app, so two versions must not share them. */
const VIEWS = 'bootstrap/cache/views';
const STORAGE = ['app/public', 'framework/cache/data', 'framework/sessions', 'framework/views', 'logs'];
const DRIVERS = new Map(
  Object.entries({ sqlite: 'pdo_sqlite', mysql: 'pdo_mysql', mariadb: 'pdo_mysql', pgsql: 'pdo_pgsql' }),
);

export const laravel: PhpFramework = {
  name: 'Laravel',
  detect: ({ repo }) =>
    existsSync(join(repo, 'artisan')) &&
    Object.keys(readComposerJson(repo).require).some((name) => /^laravel\/(lumen-)?framework$/.test(name))
      ? 'artisan'
      : undefined,

  plan: (app) =>
    combine(
      {
        env: {
          VIEW_COMPILED_PATH: `\${GEAR_REPO_DIR}${VIEWS}`,
          // A configuration that one instance has cached would hide `gear env` from the next.
          APP_CONFIG_CACHE: `\${GEAR_REPO_DIR}bootstrap/cache/config-\${GEAR_INSTANCE_ID}.php`,
        },
        shared_paths: ['storage/'],
        asset_paths: [{ url: '/build/assets', dir: 'public/build/assets' }],
      },
      defaults(app.repo),
      database(app),
    ),

  extensions(repo, env) {
    // Up to Laravel 10 the default is MySQL, which an app that names no database may never connect to.
    const driver = DRIVERS.get(
      setting(repo, env, 'DB_CONNECTION') ?? (usesSqlite(repo, env) ? 'sqlite' : ''),
    );
    return driver && !hasDatabaseUrl(repo, env) ? [{ wanted: driver, source: "Laravel's database" }] : [];
  },
  layOut,
  complete,
};

/** The key, the URL and the log, where the app's own .env does not have them. */
function defaults(repo: string): PlanPart {
  // Such a file is on the gear, where a plan cannot read it.
  if (readAppConfig(repo).shared_paths.some((path) => ENV_FILES.includes(path))) return {};
  const own = (name: string): string => committedVariable(repo, ENV_FILES, name) ?? '';
  return {
    secrets: own('APP_KEY') ? undefined : { APP_KEY: { encoding: 'base64', prefix: 'base64:' } },
    env: {
      ...(/^$|\/\/(localhost|127\.0\.0\.1|[^/:]+\.(test|local))([:/]|$)/.test(own('APP_URL')) && {
        APP_URL: `http://\${GEAR_APP_DNS}`,
      }),
      ...(/^(|stack|single|daily)$/.test(own('LOG_CHANNEL')) &&
        hasStderrChannel(repo) && { LOG_CHANNEL: 'stderr' }),
    },
  };
}

/** From Laravel 11 on, the framework's own channels are added to the app's. */
function hasStderrChannel(repo: string): boolean {
  return isSlim(repo) || peek(repo, 'config/logging.php').includes('stderr');
}

function database({ repo, env }: PlanInput): PlanPart {
  const isSqlite = usesSqlite(repo, env);
  const shipped = lstatSync(join(repo, DATABASE), { throwIfNoEntry: false });
  const shared = isSqlite || shipped ? { shared_paths: [DATABASE] } : {};
  const hasMigrations = filesIn(repo, 'database/migrations').some((name) => name.endsWith('.php'));
  if (!hasMigrations || runsMigrations(repo)) return shared;

  const advice = migrationAdvice('php artisan migrate --force');
  const drivers = { SESSION_DRIVER: 'config/session.php', CACHE_STORE: 'config/cache.php' };
  const inDatabase = Object.entries(drivers)
    .filter(
      ([name, file]) => !setting(repo, env, name) && defaultOf(repo, file, name, 'database') === 'database',
    )
    .map(([name]) => name);
  // The stock app needs no tables but these two, so it serves if they are files.
  if (isSqlite && !shipped?.size && inDatabase.length > 0) {
    return {
      ...shared,
      env: Object.fromEntries(inDatabase.map((name) => [name, 'file'])),
      notes: [`${advice}\nUntil then, sessions and the cache are kept in storage/, and not in the database.`],
    };
  }
  const needsTable =
    inDatabase.includes('SESSION_DRIVER') || setting(repo, env, 'SESSION_DRIVER') === 'database';
  const warning =
    '\nThe app keeps its sessions in the database. Without that table every page answers 500, and the deploy fails.';
  return { ...shared, notes: [needsTable && !shipped?.size ? advice + warning : advice] };
}

function usesSqlite(repo: string, env: Environment): boolean {
  const connection =
    setting(repo, env, 'DB_CONNECTION') ?? defaultOf(repo, 'config/database.php', 'DB_CONNECTION', 'sqlite');
  return connection === 'sqlite' && !hasDatabaseUrl(repo, env);
}

function hasDatabaseUrl(repo: string, env: Environment): boolean {
  const name = peek(repo, 'config/database.php').includes('DATABASE_URL') ? 'DATABASE_URL' : 'DB_URL';
  return setting(repo, env, name) !== undefined;
}

function setting(repo: string, env: Environment, name: string): string | undefined {
  return env[name] ?? committedVariable(repo, ENV_FILES, name);
}

/** The default that a file in config/ gives a variable. `builtIn` is that of Laravel 11, for an app without the file. */
function defaultOf(repo: string, file: string, name: string, builtIn: string): string | undefined {
  const text = peek(repo, file);
  if (text === '') return isSlim(repo) ? builtIn : undefined;
  return new RegExp(`env\\(\\s*['"]${name}['"]\\s*,\\s*['"](\\w+)`).exec(text)?.[1];
}

/** Whether the app has the layout of Laravel 11 and later. */
function isSlim(repo: string): boolean {
  return peek(repo, 'bootstrap/app.php').includes('Application::configure');
}

/** Git keeps no empty folder, and the stock .gitignore files leave out the database and the link. */
function layOut(repo: string, plan: Plan | undefined): void {
  const statsOf = (path: string) => lstatSync(join(repo, path), { throwIfNoEntry: false });
  if (statsOf('storage')?.isSymbolicLink()) rmSync(join(repo, 'storage'));
  for (const folder of [VIEWS, ...STORAGE.map((name) => `storage/${name}`)])
    mkdirSync(join(repo, folder), { recursive: true });
  if (plan?.shared_paths?.includes(DATABASE) && !statsOf(DATABASE)) {
    mkdirSync(join(repo, 'database'), { recursive: true });
    writeFileSync(join(repo, DATABASE), '');
  }
  // A committed link leads to a folder on the developer's machine, and on Windows it is committed as a file.
  const link = join(repo, 'public/storage');
  if (!statsOf('public') || existsSync(`${link}/`)) return;
  rmSync(link, { force: true });
  symlinkSync('../storage/app/public', link);
}

/** Removes what a build or a developer's machine has left, and what would be wrong where the app runs. */
function complete({ paths, place }: SealingSite): void {
  const { repo } = paths;
  const isStale = (file: string): boolean =>
    file.endsWith('/config.php') ||
    (file.endsWith('.php') && readFileSync(join(repo, file)).includes(paths.root));
  const stale = filesIn(repo, 'bootstrap/cache')
    .map((name) => `bootstrap/cache/${name}`)
    .filter(isStale);
  // public/hot would send browsers to Vite's development server.
  for (const path of [...stale, VIEWS, 'public/hot'])
    rmSync(join(repo, path), { force: true, recursive: true });
  if (stale.length > 0) {
    const text = `The paths and variables of the build were cached in ${pathList(stale)}, so that cache is removed. Make it as the app starts, in a Procfile: web: php artisan optimize && gear-php-server public`;
    place.report({ type: 'notice', text });
  }
  layOut(repo, storedPlan(paths));
}
