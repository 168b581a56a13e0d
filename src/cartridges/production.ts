import { join } from 'node:path';
import { z } from 'zod';
import { ifExists, readHead } from '../base/files.ts';
import { existsSync, rmSync, writeFileSync } from '../base/guarded-fs.ts';
import type { AppConfig } from '../gear/app-config.ts';
import type { Place } from '../gear/environment.ts';
import type { DeploymentPaths } from '../gear/paths.ts';
import type { Environment } from '../gear/state.ts';
import { allHooks, runsInStaging, textOf } from '../hooks/find.ts';
import { peek } from './advice/read.ts';
import type { Cartridge } from './cartridge.ts';
import { appFolders } from './folders.ts';
import { LANGUAGES, languagesIn } from './languages.ts';
import { readProcfile } from './procfile.ts';

// A deployment records which of these sets of variables it runs with. So it runs alike on every gear and after every
// upgrade, and one that was built without the record never changes its mode, and with that its database, at a restart.

type Settings = (env: Environment, place: Place) => Environment;

const SETTINGS: Record<string, Settings> = {
  // In a build, NODE_ENV=production would make a hook's install leave out the devDependencies.
  Node: (_, { deployment }): Environment => (deployment ? { NODE_ENV: 'production' } : {}),
  'Node installs': () => ({ npm_config_include: 'dev', YARN_PRODUCTION: 'false' }),
  Ruby: (env, { instance }) => ({
    // Rails reads one and its server the other, so the one that the user has set decides both.
    RACK_ENV: env.RAILS_ENV ?? 'production',
    RAILS_ENV: env.RACK_ENV ?? 'production',
    RAILS_LOG_TO_STDOUT: '1',
    RAILS_SERVE_STATIC_FILES: '1',
    // `rails server` and the stock puma.rb read this. Their default would be shared during a restart.
    ...(instance && { PIDFILE: `${env.GEAR_TMP_DIR}${instance}.pid` }),
  }),
  PHP: (env) => ({ APP_ENV: 'production', ...(!env.APP_ENV && { APP_DEBUG: '0' }) }),
  Symfony: (env) => ({ APP_ENV: 'prod', ...(!env.APP_ENV && { APP_DEBUG: '0' }) }),
  Elixir: () => ({ MIX_ENV: 'prod' }),
  Go: () => ({ GIN_MODE: 'release' }),
  Perl: () => ({ PLACK_ENV: 'deployment', MOJO_MODE: 'production', DANCER_ENVIRONMENT: 'production' }),
  Python: () => ({ PYTHONUNBUFFERED: '1' }),
};

// A script or a compiled program may hide its language. These variables mean nothing to any other.
const FOR_ANY_PROGRAM = ['Node', 'Ruby', 'Elixir', 'Go'];
const INSTALLS_PACKAGES = /\b(npm|yarn) +(ci|i|install)\b|\byarn *($|[;&])/m;

const recordSchema = z.object({ format: z.literal(1), settings: z.array(z.string()) });

/** The variables that put a deployment's languages in production mode. `env` has the user's own, which win. */
export function productionDefaults(env: Environment, place: Place): Environment {
  const sets = recordedSettings(place.paths).filter((name) => Object.hasOwn(SETTINGS, name));
  return Object.fromEntries(sets.flatMap((name) => Object.entries(SETTINGS[name]?.(env, place) ?? {})));
}

/** Records in a staged app which production settings its files and commands call for. */
export function recordProductionSettings(
  paths: DeploymentPaths,
  cartridge: Cartridge | undefined,
  config: AppConfig,
): void {
  // An image has its own environment, and a static site runs none of its code.
  if (cartridge?.runtime || cartridge?.name === 'static') return;
  const settings = settingsFor(paths.repo, cartridge, config);
  rmSync(recordPath(paths), { force: true });
  if (settings.length > 0) writeFileSync(recordPath(paths), `${JSON.stringify({ format: 1, settings })}\n`);
}

export function recordedSettings(paths: DeploymentPaths): string[] {
  try {
    const text = ifExists(() => readHead(recordPath(paths), 4096))?.toString();
    return text ? recordSchema.parse(JSON.parse(text)).settings : [];
  } catch {
    // The app's own build may have put something else there.
    return [];
  }
}

function settingsFor(repo: string, cartridge: Cartridge | undefined, { processes }: AppConfig): string[] {
  const commands = [
    ...readProcfile(repo).values(),
    ...Object.values(processes).map(({ command }) => command),
  ].join('\n');
  const anyProgram = !cartridge || ['procfile', 'diy'].includes(cartridge.name);
  // The subfolders of a Node or Python app count only where a command enters them.
  const folders = ['.', ...appFolders(repo, 1).filter((folder) => anyProgram || commands.includes(folder))];
  const names = new Set([
    ...(anyProgram ? FOR_ANY_PROGRAM : []),
    ...folders.flatMap((folder) => languagesIn(repo, folder).map(({ language }) => language.name)),
    ...LANGUAGES.filter(
      ({ name, programs }) => programs.test(commands) || name.toLowerCase() === cartridge?.name,
    ).map(({ name }) => name),
  ]);
  // These cartridges set their own language's variables.
  if (cartridge?.name === 'node') names.delete('Node');
  if (cartridge?.name === 'python') names.delete('Python');
  if (folders.some((folder) => isSymfony(repo, folder)) && names.delete('PHP')) names.add('Symfony');
  const laterHooks = allHooks(repo, cartridge?.openShiftName).filter((hook) => !runsInStaging(hook));
  if (names.has('Node') && INSTALLS_PACKAGES.test([commands, ...laterHooks.map(textOf)].join('\n')))
    names.add('Node installs');
  return Object.keys(SETTINGS).filter((name) => names.has(name));
}

function isSymfony(repo: string, folder: string): boolean {
  return (
    existsSync(join(repo, folder, 'symfony.lock')) ||
    peek(repo, join(folder, 'composer.json')).includes('symfony/framework-bundle')
  );
}

function recordPath({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'production.json');
}
