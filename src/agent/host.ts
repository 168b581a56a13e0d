import { rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { routeOf } from '../activate/route.ts';
import type { Operations } from '../api/operations.ts';
import { BuiltInBalancer } from '../balancer/built-in.ts';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import { syncDirectory } from '../base/files.ts';
import type { HomePaths } from '../base/home.ts';
import { log, logFailure } from '../base/log.ts';
import { Queue } from '../base/queue.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { sinceBoot } from '../base/time.ts';
import { Repository } from '../build/repository.ts';
import { discard, emptyTrash, flushFileSystem } from '../content/disk.ts';
import { Gear, layOutGear, newGearState } from '../gear/gear.ts';
import { gearPaths } from '../gear/paths.ts';
import { checkAppName, hostsOf, type Settings, settingsSchema } from '../gear/settings.ts';
import { servingInstances } from '../gear/state.ts';
import { stopHelper } from '../protocol/helper.ts';
import { killUnrecorded } from '../supervise/instance-process.ts';
import { LogKeeper } from '../supervise/log-keeper.ts';
import { App } from './app.ts';
import { startCronClock } from './cron.ts';
import type { ArtifactRules } from './deployer.ts';
import { findGears, gearHome, recover } from './recovery.ts';

export interface HostOptions extends ArtifactRules {
  name: string;
  http: Address;
  maxKeepDeployments: number;
}

/** The apps of one host, and the router and log keeper that they share. */
export class Host implements Operations {
  readonly #home: HomePaths;
  readonly #options: HostOptions;
  readonly #balancer: BuiltInBalancer;
  readonly #logs: LogKeeper;
  readonly #damaged: Map<string, GearError>;
  readonly #apps = new Map<string, App>();
  /** Names and domains are claimed one change at a time. */
  readonly #claims = new Queue();
  readonly #stopCron = startCronClock((frequency) => this.apps().forEach((app) => app.cronIsDue(frequency)));

  static async open(home: HomePaths, options: HostOptions): Promise<Host> {
    const { gears, damaged } = findGears(home);
    for (const [app, { message }] of damaged) log(`${app} is left as it is: ${message}`);
    for (const gear of gears) await recover(gear).catch(logFailure(`Tidying up ${gear.state.app}`));
    killUnrecorded(gears.map(({ paths, state }) => ({ data: paths.data, instances: state.instances })));
    await emptyTrash(home.trash).catch(logFailure('Emptying the trash'));

    const host = new Host(home, options, damaged);
    try {
      await host.#balancer.start(gears.map(({ state }) => routeOf(state, sinceBoot())));
    } catch (error) {
      // A router that already serves apps goes on serving them.
      if (!gears.some(({ state }) => servingInstances(state).length > 0)) await stopHelper(home, 'router');
      throw error;
    }
    await host.#logs.start();
    await Promise.all(gears.map((gear) => host.#admit(gear)));
    return host;
  }

  private constructor(home: HomePaths, options: HostOptions, damaged: Map<string, GearError>) {
    this.#home = home;
    this.#options = options;
    this.#damaged = damaged;
    this.#balancer = new BuiltInBalancer(home, options.http);
    this.#logs = new LogKeeper(home);
  }

  get httpAddress(): Address {
    return this.#balancer.address;
  }

  apps(): App[] {
    return [...this.#apps.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  app(name: string): App {
    const app = this.#apps.get(name);
    if (app) return app;
    const hint = `${didYouMean(name, [...this.#apps.keys()])}List the apps with \`gear apps\`, or make one with \`gear create\`.`;
    throw this.#damaged.get(name) ?? new GearError('app_not_found', `There is no app ${quoted(name)}.`, hint);
  }

  create(name: string, type: Settings['deployment_type']): Promise<App> {
    return this.#claims.run(async () => {
      checkAppName(name);
      if (this.#apps.has(name) || this.#damaged.has(name)) {
        throw new GearError(
          'app_exists',
          `The app ${name} exists already.`,
          `To push to it from here: gear remote -a ${name}`,
        );
      }
      const settings = settingsSchema.parse({ deployment_type: type });
      settings.keep_deployments = Math.min(settings.keep_deployments, this.#options.maxKeepDeployments);
      this.#checkSettings(name, settings);
      const state = newGearState(name, settings);
      // Laid out in the trash, where a crash leaves nothing that would need a decision.
      const draft = gearPaths(join(this.#home.trash, state.id), name);
      await layOutGear(draft, state);
      await new Repository(draft.git).create();
      await flushFileSystem(draft.home);
      const home = gearHome(this.#home, name, state.id);
      await rename(draft.home, home);
      await syncDirectory(this.#home.gears);
      return this.#admit(new Gear(home));
    });
  }

  async destroy(name: string): Promise<void> {
    const app = this.app(name);
    await app.retire();
    await this.#claims.run(async () => {
      if (this.#apps.get(name) !== app) return;
      // The inbox first: a later app of this name would deploy what is in it.
      await rm(this.#home.inbox(name), { recursive: true, force: true });
      discard(app.gear.paths.home, this.#home.trash);
      this.#apps.delete(name);
      await this.#balancer.remove(name);
      await emptyTrash(this.#home.trash);
    });
  }

  configure(name: string, changes: Partial<Settings>): Promise<void> {
    return this.#claims.run(() => {
      const app = this.app(name);
      if ('domains' in changes || 'keep_deployments' in changes)
        this.#checkSettings(name, { ...app.gear.state.settings, ...changes });
      return app.configure(changes);
    });
  }

  async close(): Promise<void> {
    this.#stopCron();
    await Promise.all([this.#claims.idle(), ...this.apps().map((app) => app.close())]);
    await Promise.all([this.#balancer.release(), this.#logs.release()]);
  }

  async #admit(gear: Gear): Promise<App> {
    const app = new App(
      gear,
      { ...this.#options, inbox: this.#home.inbox(gear.state.app) },
      this.#balancer,
      this.#logs,
    );
    await app.open();
    this.#apps.set(app.name, app);
    return app;
  }

  #checkSettings(name: string, settings: Settings): void {
    const most = this.#options.maxKeepDeployments;
    if (settings.keep_deployments > most) {
      throw new GearError(
        'invalid_input',
        `keep_deployments cannot be ${settings.keep_deployments}: this host's maximum is ${most}.`,
        'Give a smaller number, or start the agent with a larger --max-keep-deployments.',
      );
    }
    for (const other of this.apps().filter((app) => app.name !== name)) {
      const taken = hostsOf(name, settings).find((host) =>
        hostsOf(other.name, other.gear.state.settings).includes(host),
      );
      if (!taken) continue;
      throw new GearError(
        'invalid_input',
        `${taken} belongs to the app ${other.name}.`,
        'Take it out of its domains first.',
      );
    }
  }
}
