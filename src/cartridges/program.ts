import { GearError } from '../base/errors.ts';
import { didYouMean } from '../base/text.ts';
import { type AppConfig, configFolder, type HealthCheck, readAppConfig } from '../gear/app-config.ts';
import type { Environment } from '../gear/state.ts';
import { shell } from '../supervise/command.ts';
import type { Cartridge } from './cartridge.ts';
import { readProcfile } from './procfile.ts';

/** One process that must be kept running. */
export interface Slot {
  /** `web`, or a worker's name and number, such as `mail.2`. */
  name: string;
  argv: string[];
  checks: HealthCheck[];
  /** Whether the old and the new one may run at the same time. */
  overlap: boolean;
  afterDeploy: boolean;
  /** Set where `argv` puts the server in the background and returns: the port that such servers take. */
  daemonPort?: number;
}

/** What there is to run in a deployment. It is read from the deployment's files, so it holds on any host. */
export interface Program {
  cartridge: Cartridge;
  config: AppConfig;
  /** The first is the main one, which the start and stop hooks surround: `web`, if there is one. */
  slots: [Slot, ...Slot[]];
  release: string[] | undefined;
}

// Heroku's Procfiles name these for `heroku run`. Started by themselves, they would exit at once.
const RUN_BY_HAND = ['console', 'rake', 'shell'];

export function readProgram(cartridge: Cartridge, repo: string, env: Environment): Program {
  const config = readAppConfig(repo);
  const commands = readProcfile(repo);
  for (const [name, { command }] of Object.entries(config.processes)) {
    if (command !== undefined) commands.set(name, command);
    else if (name !== 'web' && !commands.has(name)) throw unknownProcess(repo, name, [...commands.keys()]);
  }
  const workers = [...commands].flatMap(([name, command]) =>
    name === 'web' || name === 'release' ? [] : workerSlots(name, command, config),
  );
  const [main, ...others] = [
    ...webSlots(commands.get('web'), workers.length > 0, config, cartridge, () =>
      cartridge.webCommand(repo, env),
    ),
    ...workers,
  ];
  if (!main) throw nothingToRun();
  const release = commands.get('release');
  return {
    cartridge,
    config,
    slots: [main, ...others],
    release: release === undefined ? undefined : shell(release),
  };
}

/** An app that lists workers and no `web` has none, unless application.yml asks for the cartridge's. */
function webSlots(
  command: string | undefined,
  hasWorkers: boolean,
  config: AppConfig,
  { daemonPort }: Cartridge,
  usual: () => string[] | undefined,
): Slot[] {
  const own = config.processes.web;
  const count = own?.count ?? (command !== undefined || own || daemonPort || !hasWorkers ? 1 : 0);
  if (count === 0) return [];
  const argv = command === undefined ? usual() : shell(command);
  if (!argv) throw nothingToRun();
  const checks = [...config.health_checks, ...(own?.health_checks ?? [])];
  return [
    {
      name: 'web',
      argv,
      checks,
      overlap: true,
      afterDeploy: true,
      daemonPort: command === undefined ? daemonPort : undefined,
    },
  ];
}

function workerSlots(name: string, command: string, config: AppConfig): Slot[] {
  const own = config.processes[name];
  return Array.from({ length: own?.count ?? (RUN_BY_HAND.includes(name) ? 0 : 1) }, (_, index) => ({
    name: `${name}.${index + 1}`,
    argv: shell(command),
    checks: own?.health_checks ?? [],
    overlap: own?.overlap ?? false,
    afterDeploy: own?.after_deploy ?? false,
  }));
}

export function nothingToRun(): GearError {
  return new GearError(
    'no_cartridge',
    'Nothing here says how to start the app.',
    'At its top, add a Procfile, a package.json with a "start" script (or a "main" that exists, or a server.js), ' +
      'an app.py or wsgi.py, or an index.html.',
  );
}

function unknownProcess(repo: string, name: string, known: string[]): GearError {
  return new GearError(
    'invalid_config',
    `${configFolder(repo)}/configuration/application.yml names the process ${name}, and the Procfile has none such.`,
    `${didYouMean(name, known)}Add it to the Procfile, or give it a command.`,
  );
}
