import { isIP } from 'node:net';
import type { Access } from '../../api/access.ts';
import { findByHash, hashOf } from '../../api/tokens.ts';
import { type Address, formatAddress, isLoopback, isWildcard } from '../../base/address.ts';
import { GearError } from '../../base/errors.ts';
import type { HomePaths } from '../../base/home.ts';
import { log, logFailure } from '../../base/log.ts';
import type { Job } from '../../base/progress.ts';
import { Conductor } from '../../conduct/conductor.ts';
import { BRIEF_MS } from '../../conduct/crew.ts';
import { DIRECTOR } from '../../conduct/seat.ts';
import { describePlatform, thisPlatform } from '../../distribute/platform.ts';
import type { FleetHost, FleetRecord, Stamp } from '../../gear/record.ts';
import { bearerOf, type Doorkeeper, PEER_PATH } from '../../protocol/handshake.ts';
import { ask, type Line, localLine, type Obey, obeying } from '../../protocol/line.ts';
import { Link } from '../../protocol/link.ts';
import { AGENT_ORDERS, APP_ORDERS, HOST_ORDERS } from '../../protocol/orders.ts';
import type { App } from '../app.ts';
import { AgentSeat, type Standing } from './agent-seat.ts';
import { appOrders, type Hosting } from './app-orders.ts';
import { foundingRecord } from './founding.ts';
import { Membership } from './membership.ts';
import type { Ground, Outpost } from './outpost.ts';
import { Outposts } from './outposts.ts';
import { Peers } from './peers.ts';
import { isRefusal, Uplink } from './uplink.ts';

export interface FleetOptions {
  name: string;
  maxKeepDeployments: number;
  /** The director's URL. */
  join?: string;
  joinToken?: string;
  advertise?: string;
}

/** An agent's part in scaled apps: its outposts, its links to the director and to other agents, and its conductors. */
export class Fleet implements Hosting, Standing {
  readonly outposts: Outposts;
  readonly #options: FleetOptions;
  readonly #listen: Address;
  readonly #membership: Membership;
  readonly #isTaken: (name: string) => boolean;
  readonly #obey = obeying(APP_ORDERS, appOrders(this));
  readonly #peers = new Peers(() => this.#uplink?.link);
  readonly #visitors = new Set<Link>();
  readonly #conductors = new Map<Outpost, { conductor: Conductor; seat: AgentSeat }>();
  readonly #told = new WeakMap<Outpost, Stamp>();
  #uplink: Uplink | undefined;

  /** `isTaken` says whether an app of one gear has a name here. */
  constructor(
    home: HomePaths,
    options: FleetOptions,
    listen: Address,
    ground: Omit<Ground, 'membership'>,
    isTaken: (name: string) => boolean,
  ) {
    this.#options = options;
    this.#listen = listen;
    this.#isTaken = isTaken;
    this.#membership = new Membership(home.membership);
    this.outposts = new Outposts(home.records, { ...ground, membership: this.#membership })
      .on('change', (outpost) => this.#changed(outpost))
      .on('gone', (outpost) => {
        const reason = new GearError(
          'cancelled',
          'The app has no gears here any more.',
          'List the apps: gear apps',
        );
        void this.#conductors.get(outpost)?.conductor.close(reason);
        this.#conductors.delete(outpost);
      });
  }

  get address(): string {
    return this.#membership.value.host;
  }

  get self(): FleetHost {
    const { host, port } = this.#listen;
    const told = this.#options.advertise === undefined || isLoopback(host) ? host : this.address;
    const url = `http://${formatAddress({ host: isWildcard(host) ? this.address : told, port })}`;
    return { id: this.#membership.value.id, name: this.#options.name, url };
  }

  get facts(): Hosting['facts'] {
    return { ...this.self, max_keep_deployments: this.#options.maxKeepDeployments };
  }

  get alone(): boolean {
    return !this.#membership.value.joined && this.#options.join === undefined;
  }

  get conductors(): Conductor[] {
    return this.outposts.all
      .filter(({ replica, gears }) => replica.record && gears.length > 0)
      .map((outpost) => this.#seated(outpost).conductor);
  }

  /** It throws only if the director refuses an agent that has nothing to keep running. */
  async start(hasApps: boolean): Promise<void> {
    const { join: url, joinToken } = this.#options;
    await Promise.all(this.outposts.all.map((outpost) => outpost.settle()));
    if (url !== undefined) {
      await this.#membership.save();
      const { credential } = this.#membership.value;
      const introduce = (link: Link, ownAddress: string): Promise<void> => this.#introduce(link, ownAddress);
      this.#uplink = new Uplink({ url, credential, joinToken, obey: this.#obeyDirector(), introduce });
      const failure = await this.#uplink.start();
      if (failure && isRefusal(failure) && !hasApps) throw failure;
    } else if (this.#membership.value.joined) {
      if (this.outposts.all.length === 0) await this.#membership.save({ joined: false, tokens: [] });
      else log("This agent has gears of a director's apps, and was started without --join.");
    }
    if (!this.#uplink?.link) for (const { tender } of this.conductors) tender.soon();
  }

  async close(): Promise<void> {
    const closed = [...this.#conductors.values()].map(({ conductor }) => conductor.close());
    this.#uplink?.close();
    this.#peers.close();
    for (const link of this.#visitors) link.close();
    await Promise.all([...closed, ...this.outposts.all.map((outpost) => outpost.close())]);
  }

  /** Makes an app of one gear a scaled app, and gives it `gears` on this host. `letGo` is called at the change. */
  async found(app: App, gears: number, job: Job, letGo: () => void): ReturnType<Conductor['gears']['scale']> {
    await this.#membership.save();
    const before = app.gear.state;
    const record = await foundingRecord(app.gear, this.self, job);
    if (app.posted.busy || app.gear.state.sequence !== before.sequence || app.gear.state.post)
      throw new GearError('busy', `${app.name} is being changed just now.`, 'Try again when that has ended.');
    const outpost = this.outposts.get(record.id);
    const learnt = outpost.learn(record);
    outpost.add(app);
    letGo();
    await learnt;
    await outpost.settle();
    const { seat, conductor } = this.#seated(outpost);
    seat.founding = true;
    return conductor.gears.scale(gears, job).finally(() => (seat.founding = false));
  }

  find(fleet: string): Outpost | undefined {
    return this.outposts.find(fleet);
  }

  outpost(fleet: string): Outpost {
    return this.outposts.get(fleet);
  }

  async learn(record: FleetRecord): Promise<void> {
    await this.outposts.learn(record, this.#options.name, this.#isTaken);
  }

  async line(record: FleetRecord, host: FleetHost): Promise<Line> {
    return host.id === this.self.id ? localLine(this.#obey) : this.#peers.line(record, host);
  }

  vouchFor(token: string): Access | undefined {
    const found = findByHash(this.#membership.value.tokens, token);
    return (
      found && { scope: found.scope, app: found.app, scaledApps: this.outposts.records.map(({ app }) => app) }
    );
  }

  /** Another host of an app is let in by that app's key, and may give orders about that app alone. */
  readonly doorkeeper: Doorkeeper = (request) => {
    const [, fleet = ''] = new RegExp(`^${PEER_PATH}/${this.self.id}/(\\w+)$`).exec(request.url ?? '') ?? [];
    const requireKey = (): void => {
      const key = this.outposts.find(fleet)?.replica.record?.keys.peer;
      if (key !== undefined && findByHash([{ sha256: hashOf(key) }], bearerOf(request))) return;
      throw new GearError(
        'unauthorized',
        'This is an agent, and it takes links only from the other hosts of its apps.',
        "To join, give the director's URL.",
      );
    };
    requireKey();
    const obey: Obey = async (name, body, call) => {
      requireKey();
      if ((Object(body) as { fleet?: unknown }).fleet === fleet) return this.#obey(name, body, call);
      throw new GearError('forbidden', 'This link is for another app.', "Use that app's key.");
    };
    return (socket) => {
      const link = new Link(socket, false, () => 'another agent', obey);
      this.#visitors.add(link);
      link.lost.addEventListener('abort', () => this.#visitors.delete(link));
    };
  };

  #obeyDirector(): Obey {
    const own = obeying(HOST_ORDERS, {
      learn: ({ record }) => this.learn(record),
      destroy: ({ fleet }) => this.outposts.destroy(fleet),
      trust: ({ tokens }) => this.#membership.save({ tokens }),
    });
    return (name, body, call) => (Object.hasOwn(HOST_ORDERS, name) ? own : this.#obey)(name, body, call);
  }

  async #introduce(link: Link, ownAddress: string): Promise<void> {
    const { advertise } = this.#options;
    const host = advertise ?? ownAddress.replace(/^::ffff:(?=\d+\.)/, '');
    const bind =
      advertise === undefined || (isIP(host) && isLoopback(host))
        ? host
        : isIP(host) === 6
          ? '::'
          : '0.0.0.0';
    const { value: before } = this.#membership;
    await this.#membership.save({ host, bind });
    if (bind !== before.bind) await Promise.all(this.outposts.all.map((outpost) => outpost.settle()));
    const order = {
      ...this.self,
      platform: describePlatform(thisPlatform()),
      records: this.outposts.records,
      tokens: before.tokens,
    };
    await ask(AGENT_ORDERS, link.line, 'join', order, { timeoutMs: BRIEF_MS });
    await this.#membership.save({ joined: true });
    if (!before.joined && isLoopback(this.#listen.host) && !isLoopback(host))
      log(
        'Other agents cannot reach this one, since its --listen is on loopback. They need to while the director is down.',
      );
  }

  #changed(outpost: Outpost): void {
    const { record, heldBy } = outpost.replica;
    if (!record) return;
    if (this.alone && outpost.gears.length > 0) this.#seated(outpost).conductor.tender.soon();
    const link = this.#uplink?.link;
    const news = record.stamp.by !== DIRECTOR && this.#told.get(outpost) !== record.stamp;
    // Whoever holds the app sees to it, and letting go is a change too.
    if (!link || (heldBy !== null && !news)) return;
    this.#told.set(outpost, record.stamp);
    ask(
      AGENT_ORDERS,
      link.line,
      'changed',
      { fleet: outpost.id, record: news ? record : null },
      { timeoutMs: BRIEF_MS },
    ).catch(
      (error: unknown) => link.lost.aborted || logFailure(`Telling the director of ${record.app}`)(error),
    );
  }

  #seated(outpost: Outpost): { conductor: Conductor; seat: AgentSeat } {
    const known = this.#conductors.get(outpost);
    if (known) return known;
    const seat = new AgentSeat(outpost, this);
    const seated = { seat, conductor: new Conductor(seat) };
    this.#conductors.set(outpost, seated);
    return seated;
  }
}
