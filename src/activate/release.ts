import { isDeepStrictEqual } from 'node:util';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import { tenancyAt } from '../base/tenancy.ts';
import type { Cartridge } from '../cartridges/cartridge.ts';
import { appEnvironment } from '../cartridges/environment.ts';
import { cartridgeNamed, whyAlone } from '../cartridges/index.ts';
import { storedPlan } from '../cartridges/plan/stored.ts';
import { type Program, readProgram, type Slot } from '../cartridges/program.ts';
import { restoreRuntimes } from '../cartridges/toolchain/provide.ts';
import { namedRuntimes } from '../cartridges/toolchain/record.ts';
import { environmentOf, runsWith } from '../gear/env-changes.ts';
import type { Place } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import { activeDeployment, findDeployment } from '../gear/ledger.ts';
import type { DeploymentPaths } from '../gear/paths.ts';
import { hostsOf, type Settings, type Strategy } from '../gear/settings.ts';
import type { Deployment, Environment, Instance } from '../gear/state.ts';
import { type Launch, withHooksBefore } from '../hooks/control.ts';
import { type Command, shell, type Workplace } from '../supervise/command.ts';
import { respectingFileModes } from '../supervise/read-only.ts';
import { requireSideBySide, type Version } from './aside.ts';
import type { Subject } from './health.ts';
import { linkedDeployment } from './route.ts';

/** A deployment together with an environment: all that is needed to run something in it. */
export class Release {
  readonly id: string;
  readonly env: Environment;
  readonly paths: DeploymentPaths;
  readonly cartridge: Cartridge;
  readonly #gear: Gear;
  #program: Program | undefined;

  constructor(gear: Gear, id: string, env = environmentOf(gear.state, id)) {
    const { dir, cartridge } = findDeployment(gear.state, id);
    this.#gear = gear;
    this.id = id;
    this.env = env;
    this.paths = gear.paths.deployment(dir);
    this.cartridge = cartridgeNamed(cartridge);
  }

  get record(): Deployment {
    return findDeployment(this.#gear.state, this.id);
  }

  get program(): Program {
    this.#program ??= readProgram(
      this.cartridge,
      this.paths.repo,
      this.env,
      this.record.slots,
      storedPlan(this.paths),
    );
    return this.#program;
  }

  get version(): Version {
    const { cartridge, program, record } = this;
    return {
      id: this.id,
      cartridge: cartridge.name,
      slots: record.slots,
      strategy: cartridge.defaultStrategy,
      exclusive: program.config.exclusive_data,
    };
  }

  slot(name: string): Slot {
    const slot = this.program.slots.find((known) => known.name === name);
    if (slot) return slot;
    throw new GearError(
      'deployment_changed',
      `The deployment no longer has the process ${name}.`,
      'See what has changed with `gear verify`.',
    );
  }

  isMain(slot: string): boolean {
    return this.record.slots[0] === slot;
  }

  /** A command that runs on the host, whatever the app itself runs in. */
  command(argv: string[], where: Partial<Place> = {}): Command {
    // An app's own user has no capability to give up.
    const shared = this.record.files !== 'copied' && !tenancyAt(this.paths.repo);
    return {
      argv: shared ? respectingFileModes(argv) : argv,
      cwd: this.paths.repo,
      env: this.#variables(where),
    };
  }

  /** A command that runs where the app does. `around` wraps it in what is to run on the host. */
  async appCommand(
    argv: string[],
    where: Partial<Place> = {},
    around = (inner: string[]) => inner,
  ): Promise<Command> {
    const { runtime } = this.cartridge;
    await restoreRuntimes(this.#gear, this.paths);
    if (!runtime) return this.command(around(argv), where);
    const plain = { argv, cwd: this.paths.repo, env: this.#variables(where) };
    const enclosed = await runtime.enclose(this.#gear, this.paths, plain, this.env);
    return { ...enclosed, argv: around(enclosed.argv) };
  }

  instanceCommand(slot: Slot, launch: Launch, id: string, address: Address): Promise<Command> {
    const { cartridge, paths } = this;
    const withHooks = (argv: string[]): string[] =>
      this.isMain(slot.name) ? withHooksBefore(launch, argv, paths.repo, cartridge.openShiftName) : argv;
    // Under recreate, the link moves only while nothing runs, or for a hot deploy, whose files a daemon should see.
    const { state } = this.#gear;
    const linked =
      linkedDeployment(state) === this.id && strategyFor(this.program, state.settings) === 'recreate';
    const throughLinks = linked && slot.daemonPort !== undefined;
    return this.appCommand(slot.argv, { address, instance: id, slot: slot.name, throughLinks }, withHooks);
  }

  hookPlace(report: Report, address?: Address, signal?: AbortSignal): Workplace {
    const timeoutSeconds = this.#gear.state.settings.hook_timeout;
    return { cwd: this.paths.repo, env: this.#variables({ address }), timeoutSeconds, report, signal };
  }

  subject({ slot, address, role }: Instance): Subject {
    const { app, settings } = this.#gear.state;
    return {
      address,
      listens: slot === 'web',
      forwarded: this.cartridge.runtime?.forwards(this.paths),
      checks: this.slot(slot).checks,
      domains: hostsOf(app, settings),
      candidate: role === 'candidate',
      variables: () => this.#variables({ address, slot }),
      script: (command, found) => this.command(shell(command), { address: found, slot }),
    };
  }

  #variables(where: Partial<Place>): Environment {
    return appEnvironment(this.#gear, this.cartridge, this.env, {
      ...where,
      paths: this.paths,
      deployment: this.id,
      source: this.record,
    });
  }
}

/** Whether a hot deploy of `next` may leave the running processes alone: it would start the very same ones. */
export function canKeepProcesses(gear: Gear, next: Release): boolean {
  if (next.cartridge.hotDeploy !== 'keep' || !runsWith(gear.state, next.env)) return false;
  const active = new Release(gear, activeDeployment(gear.state).id, next.env);
  const commands = ({ program, paths }: Release): unknown => [
    program.slots.map(({ name, argv, daemonPort }) => [name, daemonPort ?? argv]),
    namedRuntimes(paths).filter(({ hosts }) => !hosts),
  ];
  return active.cartridge === next.cartridge && isDeepStrictEqual(commands(active), commands(next));
}

/** Throws unless a deployment can serve beside the gear's active one. */
export function requireRoomBeside(gear: Gear, id: string, settings = gear.state.settings): void {
  const { active } = gear.state;
  const versionOf = (each: string): Version => new Release(gear, each).version;
  requireSideBySide(settings, active === null ? undefined : versionOf(active), versionOf(id));
}

export function strategyFor(
  {
    cartridge,
    config,
  }: { cartridge: Pick<Cartridge, 'name' | 'defaultStrategy'>; config: { exclusive_data: boolean } },
  { deploy_strategy }: Settings,
): Strategy {
  if (!config.exclusive_data) return deploy_strategy || cartridge.defaultStrategy;
  if (deploy_strategy !== 'blue-green') return 'recreate';
  const alone = whyAlone(cartridge.name);
  if (alone) {
    throw new GearError(
      'invalid_config',
      `This app cannot be deployed blue-green: ${alone}.`,
      'Leave deploy_strategy empty, or: gear config deploy_strategy recreate',
    );
  }
  throw new GearError(
    'invalid_config',
    'The app declares exclusive_data, and blue-green would run two writers on its data directory at once.',
    'Leave deploy_strategy empty or set it to recreate, or remove exclusive_data from application.yml.',
  );
}
