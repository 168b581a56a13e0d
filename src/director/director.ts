import { cp, mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Service } from '../api/daemon.ts';
import type { Finding } from '../api/doctor/finding.ts';
import type { DoorOptions } from '../api/doors.ts';
import type { Facilities, FacilityOptions } from '../api/facilities.ts';
import { byName } from '../api/lookup.ts';
import type { AgentOperations } from '../api/operations.ts';
import type { RolloutView } from '../api/views.ts';
import { edgeRoute } from '../balancer/edge-route.ts';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import type { HomePaths } from '../base/home.ts';
import { log, logFailure } from '../base/log.ts';
import { type Job, unattended } from '../base/progress.ts';
import { Judge } from '../canary/judge.ts';
import type { Conductor } from '../conduct/conductor.ts';
import type { Front, FrontOptions } from '../front/front.ts';
import { newId } from '../gear/gear.ts';
import { type FleetHost, type FleetRecord, newRecord } from '../gear/record.ts';
import { newSettings, type Settings } from '../gear/settings.ts';
import type { Doorkeeper } from '../protocol/handshake.ts';
import { stopHelper } from '../protocol/helper.ts';
import { AccessSync } from './access-sync.ts';
import { AgentCommands } from './agent-commands.ts';
import { Agents } from './agents.ts';
import { Apps, type Seated } from './apps.ts';
import type { Ledger } from './ledger.ts';
import { Reception } from './reception.ts';
import { Roster } from './roster.ts';
import type { StoreOptions } from './standby/etcd.ts';

export interface DirectorOptions extends FrontOptions, FacilityOptions, DoorOptions {
  home: string;
  store?: StoreOptions;
  advertise?: string;
}

/** The fleet's daemon: it places gears, conducts their rollouts, and routes its edge. It runs no app itself. */
export class Director implements Service {
  readonly front: Front;
  readonly #roster: Roster;
  readonly #agents: Agents;
  readonly #apps: Apps;
  readonly #reception: Reception;
  readonly #access: AccessSync;
  readonly #judge: Judge;

  /** The front is its caller's to start and to release: it serves while this director is only a standby too. */
  constructor(home: HomePaths, front: Front, facilities: Facilities, ledger: Ledger) {
    const { tokens, keys, shelf, audit } = facilities;
    this.front = front;
    const roster = (this.#roster = new Roster(shelf));
    const agents = (this.#agents = new Agents(roster, tokens, ledger));
    const sites = (app: string): (FleetHost & { gears: number })[] => {
      const counts = this.#apps.gearsByAgent;
      return agents.connected
        .filter(({ id }) => !agents.ownApps.get(id)?.includes(app))
        .map(({ id, name, url }) => ({ id, name, url, gears: counts.get(id) ?? 0 }))
        .sort(byName);
    };
    this.#apps = new Apps(
      home.apps,
      {
        front,
        ledger,
        sites,
        checkDomains: ({ app, settings }) => this.#apps.checkDomains(app, settings),
        line: (host) => agents.line(host),
        dismiss: (host, record) => this.#reception.dismiss(host, record),
      },
      roster.value.destroyed,
    );
    this.#access = new AccessSync(facilities, roster, agents, (id) =>
      this.#destroyAgain(id, facilities, home.retired),
    );
    this.#reception = new Reception(agents, this.#apps, roster, tokens, this.#access);
    this.#judge = new Judge(() => this.apps(), audit);
    tokens.onChange = keys.onChange = agents.onBarred = () => this.#reception.shareAccess();
  }

  /** Takes up its work, once the edge has its routes. */
  begin(graceMs: number): this {
    for (const record of this.records)
      this.front.edges.follow(record).catch(logFailure(`The edges of ${record.app}`));
    this.#agents.open(graceMs);
    for (const { tender } of this.apps()) tender.soon();
    return this;
  }

  get records(): FleetRecord[] {
    return this.#apps.records;
  }

  get httpAddress(): Address {
    return this.front.balancer.address;
  }

  get doorkeeper(): Doorkeeper {
    return this.#reception.doorkeeper;
  }

  get accessKnown(): Promise<unknown> {
    return this.#agents.firstReturn;
  }

  findings(): Finding[] {
    return this.#access.findings();
  }

  apps(): Conductor[] {
    return this.#apps.conductors;
  }

  app(name: string): Conductor {
    return this.#apps.named(name).conductor;
  }

  async create(name: string, type: Settings['deployment_type'], gears: number): Promise<Conductor> {
    await this.#agents.gathered();
    const app = await this.#apps.add(newRecord(newId(), name, newSettings(type)));
    await app.conductor.gears.scale(gears, unattended()).catch(async (error: unknown) => {
      const failure = app.seat.record.rollout?.error;
      await this.#destroy(app);
      // In place of the rollout's summary, which tells of an app that is gone.
      if (failure && error instanceof GearError) error.hint = `Nothing was created. ${failure.hint}`;
      throw error;
    });
    return app.conductor;
  }

  async scale(name: string, gears: number, job: Job): Promise<RolloutView> {
    await this.#agents.gathered();
    return this.app(name).gears.scale(gears, job);
  }

  async withPorts(name: string): Promise<FleetRecord> {
    return this.#apps.named(name).seat.record;
  }

  async destroy(name: string, first: () => Promise<void>): Promise<void> {
    const app = this.#apps.named(name);
    await first();
    await this.#destroy(app);
  }

  configure(name: string, changes: Partial<Settings>): Promise<void> {
    return this.app(name).activations.configure(
      changes,
      (settings) => this.#apps.checkDomains(name, settings),
      unattended(),
    );
  }

  agents(): AgentOperations {
    return new AgentCommands(this.#agents, this.#apps);
  }

  async close(): Promise<void> {
    this.#judge.close();
    const closed = this.apps().map((conductor) => conductor.close());
    this.#agents.close();
    await Promise.all(closed);
    await Promise.all(this.#apps.all.map(({ seat }) => seat.close()));
  }

  async #destroy(app: Seated): Promise<void> {
    const { id, hosts } = app.seat.record;
    if (hosts.length > 0) await this.#markDestroyed(id);
    await this.#apps.remove(app, () => Promise.all(hosts.map((host) => this.#reception.destroyOn(host, id))));
    await this.#reception.shareAccess();
  }

  /** For an app that was destroyed after this home was backed up. Returns its name, if this home has it. */
  async #destroyAgain(id: string, facilities: Facilities, retired: string): Promise<string | undefined> {
    const app = this.#apps.withId(id);
    if (!app) return this.#markDestroyed(id).then(() => undefined);
    // The backup may have been restored for the sake of this very app.
    const kept = join(retired, basename(app.seat.directory));
    await mkdir(retired, { recursive: true, mode: 0o700 });
    await cp(app.seat.directory, kept, { recursive: true });
    log(
      `${app.conductor.name} was destroyed after the backup. Its record and repository are kept in ${kept}`,
    );
    await facilities.forget(app.conductor.name);
    await this.#destroy(app);
    return app.conductor.name;
  }

  #markDestroyed(id: string): Promise<void> {
    return this.#roster.change(({ destroyed }) => destroyed.includes(id) || destroyed.push(id));
  }
}

export async function startEdge(home: HomePaths, front: Front, records: FleetRecord[]): Promise<void> {
  await front.start(records.map(edgeRoute)).catch(async (error: unknown) => {
    // An edge that already serves apps goes on serving them.
    if (records.length === 0) await stopHelper(home, 'router');
    throw error;
  });
}
