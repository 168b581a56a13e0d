import type { Service } from '../api/daemon.ts';
import type { DoorOptions } from '../api/doors.ts';
import type { Facilities, FacilityOptions } from '../api/facilities.ts';
import { byName } from '../api/lookup.ts';
import type { AgentOperations } from '../api/operations.ts';
import type { AgentView, RolloutView } from '../api/views.ts';
import { edgeRoute } from '../balancer/edge-route.ts';
import type { Address } from '../base/address.ts';
import { GearError, toGearError } from '../base/errors.ts';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import { type Job, unattended } from '../base/progress.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { Judge } from '../canary/judge.ts';
import type { Conductor } from '../conduct/conductor.ts';
import type { Front, FrontOptions } from '../front/front.ts';
import { newId } from '../gear/gear.ts';
import { type FleetHost, type FleetRecord, hasHost, newRecord } from '../gear/record.ts';
import { type Settings, settingsSchema } from '../gear/settings.ts';
import type { Doorkeeper } from '../protocol/handshake.ts';
import { stopHelper } from '../protocol/helper.ts';
import { tally } from '../rollout/placement.ts';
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
  readonly #judge: Judge;

  /** The front is its caller's to start and to release: it serves while this director is only a standby too. */
  constructor(home: HomePaths, front: Front, { tokens, shelf, audit }: Facilities, ledger: Ledger) {
    this.front = front;
    const roster = (this.#roster = new Roster(shelf));
    const agents = (this.#agents = new Agents(roster, tokens, ledger));
    const sites = (app: string): (FleetHost & { gears: number })[] => {
      const counts = this.#gearsByAgent();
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
    this.#reception = new Reception(agents, this.#apps, roster, tokens);
    this.#judge = new Judge(() => this.apps(), audit);
    tokens.onChange = () => Promise.all(agents.connected.map((agent) => this.#reception.shareTokens(agent)));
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

  apps(): Conductor[] {
    return this.#apps.conductors;
  }

  app(name: string): Conductor {
    return this.#apps.named(name).conductor;
  }

  async create(name: string, type: Settings['deployment_type'], gears: number): Promise<Conductor> {
    await this.#agents.gathered();
    const app = await this.#apps.add(
      newRecord(newId(), name, settingsSchema.parse({ deployment_type: type })),
    );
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
    return {
      list: () => this.#agentViews(),
      revoke: (name) => this.#agents.revoke(this.#agentNamed(name), false),
      remove: async (name, job) => {
        const agent = this.#agentNamed(name);
        await this.#agents.gathered();
        const failures: GearError[] = [];
        for (const { conductor } of this.#apps.all.filter(({ seat }) => hasHost(seat.record, agent.id))) {
          await conductor.gears.evacuate(agent.id, job).catch((cause: unknown) => {
            const { code, message, hint } = toGearError(cause);
            const next = `Then run this again. To end its credential meanwhile: gear agents revoke ${agent.name}`;
            failures.push(
              new GearError(
                code,
                `${conductor.name} still has gears on ${agent.name}: ${message}`,
                `${hint}\n${next}`,
              ),
            );
          });
        }
        if (failures[0]) throw failures[0];
        await this.#agents.revoke(agent, true);
      },
    };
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
    if (hosts.length > 0)
      await this.#roster.change(({ destroyed }) => destroyed.includes(id) || destroyed.push(id));
    await this.#apps.remove(app, () => Promise.all(hosts.map((host) => this.#reception.destroyOn(host, id))));
  }

  /** With the hosts that only the apps' records tell of, after the director has lost its home. */
  #agentViews(): AgentView[] {
    const counts = this.#gearsByAgent();
    const enrolled = new Map(this.#agents.enrolled.map((agent) => [agent.id, agent]));
    const hosts = new Map(
      [...this.#apps.records.flatMap((record) => record.hosts), ...enrolled.values()].map((host) => [
        host.id,
        host,
      ]),
    );
    const viewOf = ({ id, name, url }: FleetHost): AgentView => ({
      id,
      name,
      connected: this.#agents.link(id) !== undefined,
      revoked: Boolean(enrolled.get(id)?.barred_tokens),
      url,
      platform: enrolled.get(id)?.platform ?? null,
      gears: counts.get(id) ?? 0,
      joined_at: enrolled.get(id)?.joined_at ?? null,
      since: this.#agents.since(id),
    });
    return [...hosts.values()].map(viewOf).sort(byName);
  }

  #agentNamed(name: string): AgentView {
    const agents = this.#agentViews();
    const [found, another] = agents.filter((agent) => agent.name === name || agent.id === name);
    if (found && another)
      throw new GearError(
        'ambiguous_id',
        `The agents ${found.id} and ${another.id} have that name.`,
        'Give the id.',
      );
    if (found) return found;
    const hint = `${didYouMean(
      name,
      agents.map((agent) => agent.name),
    )}List them with: gear agents`;
    throw new GearError('agent_not_found', `There is no agent ${quoted(name)}.`, hint);
  }

  #gearsByAgent(): Map<string, number> {
    return tally(this.#apps.records.flatMap(({ gears }) => gears));
  }
}

export async function startEdge(home: HomePaths, front: Front, records: FleetRecord[]): Promise<void> {
  await front.start(records.map(edgeRoute)).catch(async (error: unknown) => {
    // An edge that already serves apps goes on serving them.
    if (records.length === 0) await stopHelper(home, 'router');
    throw error;
  });
}
