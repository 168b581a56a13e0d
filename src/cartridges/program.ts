import { GearError } from '../base/errors.ts';
import { didYouMean } from '../base/text.ts';
import { type AppConfig, configFolder, type HealthCheck } from '../gear/app-config.ts';
import type { Environment } from '../gear/state.ts';
import { nothingToRun } from './advice/refusals.ts';
import type { Cartridge } from './cartridge.ts';
import { type DevServerVerdict, judgeDevServer } from './dev-server.ts';
import { ownCommands } from './own-commands.ts';
import { plannedConfig } from './plan/config.ts';
import type { Plan } from './plan/plan.ts';
import { procfileCommand } from './procfile.ts';
import { serveDirectory } from './static.ts';
import { isInteractive, isTask } from './tasks.ts';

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
  plan: Plan | undefined;
  /** The first is the main one, which the start and stop hooks surround: `web`, if there is one. */
  slots: [Slot, ...Slot[]];
  release: string[] | undefined;
  /** The processes that are not started because they seem meant to run once. */
  tasks: string[];
  devServer: DevServerVerdict;
}

/** `recorded` has the slots that a deployment was sealed with. It keeps those, whatever their names suggest. */
export function readProgram(
  cartridge: Cartridge,
  repo: string,
  env: Environment,
  recorded: string[] = [],
  plan?: Plan,
): Program {
  const config = plannedConfig(repo, plan);
  if (cartridge.runsAlone) config.exclusive_data = true;
  const { web, release, workers, tasks, hasWeb } = declaredProcesses(cartridge, repo, config, recorded);
  const run = (command: string): string[] =>
    cartridge.runtime?.commandFor(command) ?? procfileCommand(repo, withCompiled(command, plan));
  const slots = workers.flatMap(([name, command]) => workerSlots(name, run(command), config));
  const { daemonPort } = cartridge;
  let devServer: DevServerVerdict = {};
  if (hasWeb) {
    const argv =
      web === undefined ? (plannedCommand(repo, plan) ?? cartridge.webCommand(repo, env)) : run(web);
    if (!argv) throw nothingToRun(repo);
    devServer = judgeDevServer(repo, { cartridge, config, argv, env, line: web });
    const checks = [...config.health_checks, ...(config.processes.web?.health_checks ?? [])];
    slots.unshift({
      name: 'web',
      argv: devServer.replacement ?? argv,
      checks,
      overlap: true,
      afterDeploy: true,
      daemonPort: web === undefined ? daemonPort : undefined,
    });
  }
  const [main, ...rest] = slots;
  if (!main) throw nothingToRun(repo);
  return {
    cartridge,
    config,
    plan,
    slots: [main, ...rest],
    tasks: tasks.filter((name) => !isInteractive(name)),
    devServer,
    release: release === undefined ? undefined : run(release),
  };
}

export interface DeclaredProcesses {
  /** The shell commands that the Procfile or application.yml gives. */
  web: string | undefined;
  release: string | undefined;
  workers: [name: string, command: string][];
  tasks: string[];
  hasWeb: boolean;
}

/** What the Procfile and application.yml ask to have run. */
export function declaredProcesses(
  cartridge: Cartridge,
  repo: string,
  config: AppConfig,
  recorded: string[] = [],
): DeclaredProcesses {
  const commands = ownCommands(repo, config);
  for (const name of Object.keys(config.processes))
    if (name !== 'web' && !commands.has(name)) throw unknownProcess(repo, name, [...commands.keys()]);
  const [web, release] = [commands.get('web'), commands.get('release')];
  const others = [...commands].filter(([name]) => name !== 'web' && name !== 'release');
  const tasks = others.filter(
    ([name, command]) =>
      config.processes[name]?.count === undefined && !recorded.includes(`${name}.1`) && isTask(name, command),
  );
  const workers = others.filter((entry) => !tasks.includes(entry) && countOf(entry[0], config) > 0);
  // An app that lists workers and no `web` has none, unless something else of its own declares one.
  const declared =
    web ??
    config.processes.web ??
    cartridge.daemonPort ??
    cartridge.hasServerBeside?.(
      repo,
      workers.map(([, command]) => command),
    );
  const hasWeb = countOf('web', config) > 0 && (Boolean(declared) || workers.length === 0);
  return { web, release, workers, tasks: tasks.map(([name]) => name), hasWeb };
}

function withCompiled(command: string, plan: Plan | undefined): string {
  // Only whole words are replaced, since `go run .` is also how `go run ./cmd/mail` begins.
  return Object.entries(plan?.compiled ?? {})
    .sort(([a], [b]) => b.length - a.length)
    .reduce((line, [source, program]) => {
      const [first = '', ...rests] = line.split(source);
      return first + rests.map((rest) => (/^($|[\s;&|])/.test(rest) ? program : source) + rest).join('');
    }, command);
}

function plannedCommand(repo: string, plan: Plan | undefined): string[] | undefined {
  const web = plan?.web;
  if (!web) return undefined;
  return 'command' in web ? procfileCommand(repo, web.command) : serveDirectory(web.root, { spa: web.spa });
}

function countOf(name: string, { processes }: AppConfig): number {
  return processes[name]?.count ?? 1;
}

function workerSlots(name: string, argv: string[], config: AppConfig): Slot[] {
  const own = config.processes[name];
  return Array.from({ length: countOf(name, config) }, (_, index) => ({
    name: `${name}.${index + 1}`,
    argv,
    checks: own?.health_checks ?? [],
    overlap: own?.overlap ?? false,
    afterDeploy: own?.after_deploy ?? false,
  }));
}

function unknownProcess(repo: string, name: string, known: string[]): GearError {
  return new GearError(
    'invalid_config',
    `${configFolder(repo)}/configuration/application.yml names the process ${name}, and the Procfile has none such.`,
    `${didYouMean(name, known)}Add it to the Procfile, or give it a command.`,
  );
}
