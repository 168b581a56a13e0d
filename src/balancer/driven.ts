import { lookup } from 'node:dns/promises';
import { messageOf, toGearError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import { sinceBoot, sleep } from '../base/time.ts';
import type { Balancer, DrainManner } from './balancer.ts';
import { type Driver, edgeFailed, type Server, type Site } from './driver.ts';
import type { EdgeRoute } from './edge-route.ts';

const COUNT_EVERY_MS = 100;
/** Longer than a program's control socket is away while it reloads. */
const SILENCE_MS = 3000;

const turns = new Map<string, Queue>();

/** HAProxy or Caddy as the balancer of one app. */
export class DrivenBalancer implements Balancer {
  readonly #driver: Driver;
  readonly #turns: Queue;
  #site: Site | undefined;

  constructor(driver: Driver) {
    this.#driver = driver;
    this.#turns = turns.get(driver.program) ?? new Queue();
    turns.set(driver.program, this.#turns);
  }

  route(route: EdgeRoute): Promise<void> {
    return this.#change(async () => {
      this.#site = await siteOf(route);
      await this.#driver.apply(this.#site);
    });
  }

  remove(): Promise<void> {
    return this.#change(() => this.#driver.remove());
  }

  /** Neither program tells a stream from a request, so both are waited for. It throws if the program is silent. */
  async drain(target: string, timeoutMs: number, manner: DrainManner): Promise<number> {
    const deadline = sinceBoot() + Math.max(timeoutMs, this.#driver.lagMs);
    await sleep(this.#driver.lagMs);
    for (let heard = sinceBoot(); ; await sleep(COUNT_EVERY_MS)) {
      const server = this.#site?.servers.find(({ id }) => id === target);
      if (server?.weight !== 0) return 0;
      const count = await this.#driver.inFlight(server).catch((error: unknown) => {
        if (sinceBoot() - heard > SILENCE_MS) throw error;
      });
      if (count === undefined) continue;
      heard = sinceBoot();
      if (count === 0) return 0;
      if (heard < deadline) continue;
      if (manner === 'gentle' || !this.#driver.cut) return 0;
      await this.#driver.cut(server);
      return count;
    }
  }

  #change(work: () => Promise<void>): Promise<void> {
    return this.#turns.run(work).catch((cause: unknown) => {
      const { message, hint } = toGearError(cause);
      // Both programs quote their configuration in errors. Any app's key may be in that.
      throw edgeFailed(message.replaceAll(/[0-9a-f]{64}/g, '(key)'), hint);
    });
  }
}

/** Agents have a say in a record, so only what is known to be plain goes into a configuration. */
async function siteOf({ hosts, pool, hold_ms, targets }: EdgeRoute): Promise<Site> {
  if (!pool || !/^\w+$/.test(pool.key))
    throw edgeFailed("The app's record has no valid key for its edges.", 'Create the app again.');
  const out = new Set(pool.rotation.out);
  const servers = targets.map(
    async ({ id, address: { host, port }, weight = 1 }): Promise<Server> => ({
      id,
      address: { host: await addressOf(host), port },
      weight: out.has(id) ? 0 : weight,
    }),
  );
  return { hosts, key: pool.key, holdMs: Math.ceil(hold_ms), servers: await Promise.all(servers) };
}

/** HAProxy resolves no name of a server that is added while it runs. */
async function addressOf(host: string): Promise<string> {
  const found = await lookup(host, { all: true }).catch((error: unknown) => {
    throw edgeFailed(
      `A gear's host has no address: ${messageOf(error)}.`,
      "Check its agent's --advertise, and this host's DNS.",
    );
  });
  // Always the same one of several, or each look would be a change.
  const [first] = found.sort((a, b) => a.family - b.family || a.address.localeCompare(b.address));
  return first?.address ?? '';
}
