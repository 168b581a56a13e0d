import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { arrive } from '../../src/agent/fleet/arrive.ts';
import { Uplink } from '../../src/agent/fleet/uplink.ts';
import { type Address, listenOn } from '../../src/base/address.ts';
import { GearError } from '../../src/base/errors.ts';
import { newId } from '../../src/gear/gear.ts';
import {
  environmentHash,
  type Facts,
  type FleetRecord,
  isNewer,
  memberOf,
  newKey,
} from '../../src/gear/record.ts';
import { ask, type Handlers, obeying } from '../../src/protocol/line.ts';
import {
  AGENT_ORDERS,
  APP_ORDERS,
  type Fence,
  type GearReport,
  HOST_ORDERS,
} from '../../src/protocol/orders.ts';
import { answerProbe } from '../../src/router/probe.ts';
import { amendedOnce, rotationOf } from './shared-records.ts';

/** About what a one-line change costs a real host. */
const DEPLOYMENT = randomBytes(4096);

const { survey, hold, claim, store, amend, create, converge, prepare, offer, receive } = APP_ORDERS;
const ORDERS = {
  survey,
  hold,
  claim,
  store,
  amend,
  create,
  converge,
  prepare,
  offer,
  receive,
  trust: HOST_ORDERS.trust,
};

interface Gear {
  address: Address;
  deployment: string | null;
  has: string[];
}

/** An agent with the real link, and one app whose gears are objects in memory. Each answers its edge at a real port. */
export class SimulatedAgent {
  readonly uplink: Uplink;
  readonly #self: { id: string; name: string; url: string };
  readonly #gears = new Map<string, Gear>();
  #record: FleetRecord | null = null;
  #term = 0;
  #hold: { holder: string; name: string } | undefined;

  constructor(name: string, url: string, joinToken: string, onJoined: () => void) {
    this.#self = { id: newId(), name, url: 'http://127.0.0.1:1' };
    this.uplink = new Uplink({
      urls: [url],
      credential: `gear_${newKey()}`,
      joinToken,
      obey: obeying(ORDERS, this.#handlers()),
      introduce: async ({ line }) => {
        const applicant = { ...this.#self, platform: 'simulated', tokens: [], own_apps: [] };
        await arrive(line, applicant, this.#record ? [this.#record] : []);
        onJoined();
      },
    });
  }

  #handlers(): Handlers<typeof ORDERS> {
    return {
      trust: () => {},
      survey: ({ known }) => ({
        ...this.#self,
        max_keep_deployments: 20,
        term: this.#term,
        stamp: this.#record?.stamp ?? null,
        record: this.#record && isNewer(this.#record.stamp, known) ? this.#record : null,
        held_by: this.#hold?.name ?? null,
        gears: [...this.#gears.keys()].map((id) => this.#report(id)),
        amends: true,
      }),
      hold: async ({ fleet, holder, name }, { report, signal }) => {
        const mine = (this.#hold = { holder, name });
        report({ type: 'held' });
        await once(signal, 'abort');
        if (this.#hold === mine) this.#hold = undefined;
        const { link } = this.uplink;
        if (link) ask(AGENT_ORDERS, link.line, 'changed', { fleet, record: null }, {}).catch(() => {});
      },
      claim: ({ fence }) => this.#check(fence),
      store: ({ fence, record }) => {
        this.#check(fence);
        this.#record = record;
      },
      amend: (order) => {
        this.#check(order.fence);
        const record = amendedOnce(this.#record, order);
        this.#record = record ?? this.#record;
        return { taken: record !== undefined };
      },
      create: async ({ gear: id }) => {
        const server = createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
          const { address, deployment } = this.#gear(id);
          const post = { id, address, key: this.#kept.keys.edge, rotation: rotationOf(this.#kept) };
          answerProbe(request, response, post, deployment !== null);
        });
        const address = await listenOn(server, { host: '127.0.0.1', port: 0 });
        this.#gears.set(id, { address, deployment: null, has: [] });
        return this.#report(id);
      },
      converge: ({ fence, gear }) => {
        this.#check(fence);
        this.#gear(gear).deployment = memberOf(this.#kept, gear).deployment;
        return this.#report(gear);
      },
      prepare: async ({ gear }, { stream }) => {
        await once(stream.resume(), 'end');
        const facts = madeUpFacts();
        this.#gear(gear).has.push(facts.id);
        return facts;
      },
      offer: (_, { stream }) => once(stream.end(DEPLOYMENT).resume(), 'end'),
      receive: async ({ gear, deployment }, { stream }) => {
        const bytes = await buffer(stream.iterator({ destroyOnReturn: false }));
        if (!bytes.equals(DEPLOYMENT)) throw new Error('The deployment did not arrive whole.');
        this.#gear(gear).has.push(deployment);
      },
    };
  }

  get #kept(): FleetRecord {
    if (this.#record) return this.#record;
    throw new Error('No record has been stored.');
  }

  #gear(id: string): Gear {
    const gear = this.#gears.get(id);
    if (gear) return gear;
    throw new Error(`There is no gear ${id}.`);
  }

  #check({ holder, term }: Fence): void {
    if (this.#hold?.holder !== holder || term < this.#term)
      throw new GearError('stale_conductor', 'Another conductor has taken over.', '');
    this.#term = term;
  }

  #report(id: string): GearReport {
    const { address, deployment, has } = this.#gear(id);
    const [runs, env] = [deployment !== null, environmentHash(this.#kept.env)];
    return {
      id,
      home: `/simulated/${id}`,
      address,
      deployment,
      stopped: false,
      serving: runs,
      up: runs,
      healthy: runs,
      env,
      running_env: runs ? [env] : [],
      has,
      released: [],
      errors: {},
      fell_from: null,
      has_data: false,
      refs: 0,
      activating: false,
      activity: null,
      notice: null,
      inbox: '',
      instances: runs
        ? [
            {
              process: 'web',
              deployment: deployment ?? '',
              role: 'serving',
              ready: true,
              address: '',
              pids: [],
            },
          ]
        : [],
    };
  }
}

function madeUpFacts(): Facts {
  const id = randomBytes(20).toString('hex');
  return {
    id,
    dir: `20260101_000000-${id.slice(0, 8)}`,
    cartridge: 'node',
    ref: null,
    commit: null,
    created_at: new Date().toISOString(),
    slots: ['web'],
    hot: false,
    strategy: 'blue-green',
    exclusive: false,
    has_release: false,
  };
}
