import { existsSync } from 'node:fs';
import { presentRoute } from '../activate/route.ts';
import type { Access } from '../api/access.ts';
import type { Service } from '../api/daemon.ts';
import type { Facilities, FacilityOptions } from '../api/facilities.ts';
import { appExists, byName, noSuchApp } from '../api/lookup.ts';
import type { Shown } from '../api/tokens.ts';
import type { RolloutView } from '../api/views.ts';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import type { HomePaths } from '../base/home.ts';
import { type Job, unattended } from '../base/progress.ts';
import { Queue } from '../base/queue.ts';
import { Judge } from '../canary/judge.ts';
import { Conductor } from '../conduct/conductor.ts';
import { needsDirector } from '../conduct/rollouts.ts';
import { Front, type FrontOptions } from '../front/front.ts';
import { type Gear, newGearState } from '../gear/gear.ts';
import type { FleetRecord } from '../gear/record.ts';
import {
  changesDomains,
  checkAppName,
  checkDomains,
  checkKeepLimit,
  newSettings,
  type Settings,
} from '../gear/settings.ts';
import { servingInstances } from '../gear/state.ts';
import type { Isolation, IsolationOptions } from '../isolation/isolation.ts';
import type { Doorkeeper } from '../protocol/handshake.ts';
import { stopHelper } from '../protocol/helper.ts';
import { LogKeeper } from '../supervise/log-keeper.ts';
import type { App } from './app.ts';
import { startCronClock } from './cron.ts';
import type { ArtifactRules } from './deployer.ts';
import { Fleet, type FleetOptions } from './fleet/fleet.ts';
import { GearHomes } from './gear-homes.ts';
import { recoverHome } from './recovery.ts';

export interface HostOptions
  extends ArtifactRules,
    FleetOptions,
    FrontOptions,
    Omit<FacilityOptions, 'name'>,
    IsolationOptions {}

/** The apps of one host, and the router and log keeper that they share. */
export class Host implements Service {
  readonly #options: HostOptions;
  readonly front: Front;
  readonly #logs: LogKeeper;
  readonly #homes: GearHomes;
  readonly #fleet: Fleet;
  readonly #judge: Judge;
  readonly #damaged: Map<string, GearError>;
  /** Those of one gear. The scaled ones are the fleet's. */
  readonly #apps = new Map<string, App>();
  /** Names and domains are claimed one change at a time. */
  readonly #claims = new Queue();
  readonly #stopCron = startCronClock((frequency) => {
    for (const app of [...this.#apps.values(), ...this.#fleet.outposts.all.flatMap(({ gears }) => gears)])
      app.cronIsDue(frequency);
  });

  static async open(home: HomePaths, options: HostOptions, facilities: Facilities): Promise<Host> {
    const { gears, damaged, isolation } = await recoverHome(home, options);
    const host = new Host(home, options, facilities, damaged, isolation);
    try {
      await host.front.start(
        gears.map((gear) => presentRoute(gear)),
        (name) => host.#fleet.outposts.records.every(({ app, id }) => app !== name || host.#fleet.owns(id)),
      );
      await host.#logs.start(gears);
      await Promise.all(gears.map((gear) => host.#admit(gear)));
      await host.#fleet.start(gears.length > 0);
    } catch (error) {
      // Helpers that already serve apps go on serving them.
      if (!gears.some(({ state }) => servingInstances(state).length > 0)) {
        await host.close();
        await Promise.all([stopHelper(home, 'router'), stopHelper(home, 'log-keeper')]);
      }
      throw error;
    }
    return host;
  }

  private constructor(
    home: HomePaths,
    options: HostOptions,
    facilities: Facilities,
    damaged: Map<string, GearError>,
    isolation: Isolation | undefined,
  ) {
    this.#options = options;
    this.#damaged = damaged;
    const { balancer, edges } = (this.front = new Front(home, options));
    this.#logs = new LogKeeper(home);
    const homes = (this.#homes = new GearHomes(
      home,
      {
        ...options,
        audit: facilities.audit,
        isolation,
        rollOut: ({ app, id }, facts, job) =>
          this.#scaled(app).deploys.goLive({ facts, gear: id, clean: false }, {}, job),
      },
      balancer,
      this.#logs,
    ));
    this.#fleet = new Fleet(
      home,
      options,
      { homes, balancer, edges, forget: (app) => facilities.forget(app) },
      () => [...this.#apps.keys()],
      facilities.traffic,
    );
    this.#judge = new Judge(() => [...this.#apps.values(), ...this.#fleet.undirected], facilities.audit);
  }

  get httpAddress(): Address {
    return this.front.balancer.address;
  }

  get doorkeeper(): Doorkeeper {
    return this.#fleet.doorkeeper;
  }

  vouchFor(token: Shown): Access | undefined {
    return this.#fleet.vouchFor(token);
  }

  apps(): (App | Conductor)[] {
    return [...this.#apps.values(), ...this.#fleet.conductors].sort(byName);
  }

  app(name: string): App | Conductor {
    return this.#apps.get(name) ?? this.#scaled(name);
  }

  isDirected(name: string): boolean {
    const app = this.app(name);
    return app instanceof Conductor && !this.#fleet.owns(app.id);
  }

  agents(): never {
    throw new GearError(
      'needs_director',
      'This is an agent, and only a director has agents.',
      'Give the command to the director: use its --home, or its URL as GEAR_URL.',
    );
  }

  async create(name: string, type: Settings['deployment_type'], gears: number): Promise<App | Conductor> {
    await this.#claims.run(async () => {
      checkAppName(name);
      if (
        this.#apps.has(name) ||
        this.#damaged.has(name) ||
        this.#fleet.outposts.records.some(({ app }) => app === name)
      )
        throw appExists(name);
      const settings = newSettings(type);
      settings.keep_deployments = Math.min(settings.keep_deployments, this.#options.maxKeepDeployments);
      this.#checkDomains(name, settings);
      this.#apps.set(name, await this.#homes.create(newGearState(name, settings)));
    });
    await this.scale(name, gears, unattended());
    await this.#fleet.ownAppsChanged();
    return this.app(name);
  }

  async scale(name: string, gears: number, job: Job): Promise<RolloutView | undefined> {
    const app = this.app(name);
    if (app instanceof Conductor) return app.gears.scale(gears, job);
    if (gears === 1) return undefined;
    app.gears.requireScalable();
    return this.#fleet.found(app, gears, job, () => this.#apps.delete(name));
  }

  async withPorts(name: string, job: Job): Promise<FleetRecord> {
    const app = this.app(name);
    if (!(app instanceof Conductor)) await this.#fleet.found(app, 1, job, () => this.#apps.delete(name));
    return this.#fleet.outpost(this.#scaled(name).id).record;
  }

  async destroy(name: string, first: () => Promise<void>): Promise<void> {
    const app = this.app(name);
    if (app instanceof Conductor && !this.#fleet.owns(app.id)) throw needsDirector();
    await first();
    await this.front.forget(name);
    if (app instanceof Conductor) return this.#claims.run(() => this.#fleet.outposts.destroy(app.id));
    await app.retire();
    await this.#claims.run(async () => {
      if (this.#apps.get(name) !== app) return;
      await this.#homes
        .remove(app, false)
        .finally(() => existsSync(app.gear.paths.home) || this.#apps.delete(name));
    });
    await this.#fleet.ownAppsChanged();
  }

  configure(name: string, changes: Partial<Settings>): Promise<void> {
    const app = this.app(name);
    const check = (settings: Settings): void => {
      if (changesDomains(changes)) this.#checkDomains(name, settings);
      if ('keep_deployments' in changes && !(app instanceof Conductor))
        checkKeepLimit(settings, this.#options.maxKeepDeployments);
    };
    if (app instanceof Conductor) return app.activations.configure(changes, check, unattended());
    return this.#claims.run(() => {
      check({ ...app.settings, ...changes });
      return app.configure(changes);
    });
  }

  async close(): Promise<void> {
    this.#stopCron();
    this.#judge.close();
    await Promise.all([
      this.#claims.idle(),
      this.#fleet.close(),
      ...[...this.#apps.values()].map((app) => app.close()),
    ]);
    await Promise.all([this.front.release(), this.#logs.release()]);
  }

  #scaled(name: string): Conductor {
    const conductor = this.#fleet.conductors.find((app) => app.name === name);
    if (conductor) return conductor;
    throw this.#damaged.get(name) ?? noSuchApp(name, this.apps());
  }

  async #admit(gear: Gear): Promise<void> {
    const app = await this.#homes.open(gear);
    const { id, post } = gear.state;
    // An app's record is written before its first gear is given its post.
    const outpost = post ? this.#fleet.outposts.get(post.fleet) : this.#fleet.outposts.find(id);
    if (outpost) outpost.add(app);
    else this.#apps.set(app.name, app);
  }

  #checkDomains(name: string, settings: Settings): void {
    checkDomains(name, settings, new Map(this.apps().map((app) => [app.name, app.settings])));
  }
}
