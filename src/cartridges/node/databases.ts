import { posix } from 'node:path';
import { readAppConfig } from '../../gear/app-config.ts';
import { filesIn, findHook } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { combine, type PlanInput, type PlanPart } from '../plan/plan.ts';
import { readProcfile } from '../procfile.ts';
import {
  configText,
  has,
  pathSetting,
  plainPath,
  variableOf,
  withoutComments,
} from './frameworks/project.ts';
import { readPackageJson } from './package-json.ts';

interface Database {
  /** The command that applies the app's migrations, if it has any. */
  migrate?: string | undefined;
  /** The SQLite file, where the app's settings leave no doubt about it. */
  file?: string | undefined;
}

/** By the package that shows the tool. */
const TOOLS: Record<string, (app: PlanInput) => Database> = {
  prisma,
  'drizzle-kit': drizzle,
  knex,
  typeorm,
  'sequelize-cli': ({ repo }) => ({ migrate: ifAny(repo, 'migrations', 'sequelize-cli db:migrate') }),
  '@mikro-orm/cli': ({ repo }) => ({ migrate: ifAny(repo, 'src/migrations', 'mikro-orm migration:up') }),
  '@adonisjs/lucid': ({ repo }) => ({
    migrate: ifAny(repo, 'database/migrations', 'node build/ace.js migration:run --force'),
  }),
};

const MIGRATES = /migrat|\bdb[ :]push\b|drizzle-kit push/;

/** Keeps the SQLite file of an app's database tool, and suggests the `release` line for its migrations. */
export function databasePlan(app: PlanInput): PlanPart {
  if (app.legacy) return {};
  const { dependencies, devDependencies } = readPackageJson(app.repo);
  const used = Object.entries(TOOLS).filter(([name]) => name in dependencies || name in devDependencies);
  return combine(
    ...used.map(([, read]) => {
      const { migrate, file } = read(app);
      const note = migrate && releaseNote(app.repo, migrate, file);
      return { ...(file && { shared_paths: [file] }), ...(note && { notes: [note] }) };
    }),
  );
}

function releaseNote(repo: string, migrate: string, file: string | undefined): string | undefined {
  const procfile = readProcfile(repo);
  if (procfile.has('release') || readAppConfig(repo).processes.release || findHook(repo, 'deploy'))
    return undefined;
  const { scripts } = readPackageJson(repo);
  const migrates = (...commands: (string | undefined)[]): boolean => MIGRATES.test(commands.join('\n'));
  if (migrates(procfile.get('web'), scripts.prestart, scripts.start)) return undefined;
  const advice = `put this line in a Procfile: release: ${migrate}`;
  const building = ['postinstall', 'prebuild', 'build', 'postbuild', 'heroku-postbuild'];
  if (!migrates(...building.map((name) => scripts[name])))
    return `Migrations are not run. To run them at each deploy, ${advice}`;
  return (
    file &&
    `The build migrates a copy of ${file}, and not the one that the app keeps. To migrate that, ${advice}`
  );
}

function prisma(app: PlanInput): Database {
  const { repo } = app;
  const folder = has(repo, 'schema.prisma') ? '.' : 'prisma';
  const source =
    /^\s*datasource\s[^}]*/m.exec(withoutComments(peek(repo, `${folder}/schema.prisma`)))?.[0] ?? '';
  const migrate = ifAny(repo, `${folder}/migrations`, 'prisma migrate deploy');
  if (!/\bprovider\s*=\s*"sqlite"/.test(source)) return { migrate };
  // A URL in the schema is relative to the schema, and one in prisma.config.ts to the project.
  const inSchema = /\burl\s*=/.test(source);
  const url = urlIn(app, inSchema ? source : configText(repo, 'prisma'));
  const file = url?.startsWith('file:') ? sqliteFile(url, inSchema ? folder : '.') : undefined;
  return { migrate: migrate ?? 'prisma db push', file };
}

function drizzle(app: PlanInput): Database {
  const config = configText(app.repo, 'drizzle');
  const migrate = ifAny(app.repo, pathSetting(config, 'out') ?? 'drizzle', 'drizzle-kit migrate');
  const file = /\bdialect\s*:\s*["'](sqlite|turso)\b/.test(config)
    ? sqliteFile(urlIn(app, config))
    : undefined;
  return { migrate: migrate ?? (file && 'drizzle-kit push'), file };
}

function knex({ repo }: PlanInput): Database {
  const config = withoutComments(
    ['js', 'cjs', 'mjs', 'ts'].map((end) => peek(repo, `knexfile.${end}`)).join('\n'),
  );
  const migrate =
    config.trim() && ifAny(repo, pathSetting(config, 'directory') ?? 'migrations', 'knex migrate:latest');
  // Only the last of a file's environments can be told to be the one for production.
  const production = config.split(/\bproduction\s*:/).at(-1) ?? '';
  const isSole = production.split(/\bclient\s*:/).length === 2;
  return { migrate, file: isSole ? sqliteFile(pathSetting(production, 'filename')) : undefined };
}

function typeorm({ repo }: PlanInput): Database {
  const code = withoutComments(
    ['src/data-source.ts', 'src/app.module.ts'].map((file) => peek(repo, file)).join('\n'),
  );
  const isSqlite = /\btype\s*:\s*["'](better-)?sqlite3?["']/.test(code);
  const command = 'typeorm migration:run -d dist/data-source.js';
  const isNeeded = has(repo, 'src/data-source.ts') && !/\bmigrationsRun\s*:\s*true/.test(code);
  return {
    migrate: isNeeded
      ? (ifAny(repo, 'src/migrations', command) ?? ifAny(repo, 'src/migration', command))
      : undefined,
    file: isSqlite ? sqliteFile(pathSetting(code, 'database')) : undefined,
  };
}

/** The `url` setting, whether it is written out or read from a variable. */
function urlIn(app: PlanInput, code: string): string | undefined {
  const value = /\burl\s*[:=]\s*(.*)/.exec(code)?.[1] ?? '';
  const variable = /^(?:process\.)?env\W+(\w+)/.exec(value)?.[1];
  const written = /(?:^|\?\? *|\|\| *)["']([^"']+)["']/.exec(value)?.[1];
  return (variable && variableOf(app, variable)) ?? written;
}

/** The path of a database in the app's own directory. */
function sqliteFile(url: string | undefined, folder = '.'): string | undefined {
  const path = url?.replace(/^file:|\?.*/g, '');
  if (!path || path.startsWith('/') || path.includes(':')) return undefined;
  // A shared path with no ending would be made a directory.
  return posix.extname(path) ? plainPath(posix.join(folder, path)) : undefined;
}

function ifAny(repo: string, folder: string, command: string): string | undefined {
  return filesIn(repo, folder).some((name) => !name.startsWith('.')) ? command : undefined;
}
