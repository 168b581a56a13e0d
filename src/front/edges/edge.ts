import { isDeepStrictEqual } from 'node:util';
import type { DrainManner } from '../../balancer/balancer.ts';
import { DrivenBalancer } from '../../balancer/driven.ts';
import type { EdgeRoute } from '../../balancer/edge-route.ts';
import { driverFor } from '../../balancer/kinds.ts';
import { type GearError, messageOf, toGearError } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { Queue } from '../../base/queue.ts';
import { untilAborted } from '../../base/time.ts';
import { idOf, type StoredEdge } from './stored.ts';

/** How long a rollout waits for an edge that was in step, and for one that was failing already. */
const [PATIENCE_MS, FAILING_PATIENCE_MS] = [30_000, 5000];

/** One edge of one app: it is given the latest route, and its failures are kept and logged. */
export class Edge {
  /** Why the latest try failed. */
  error: GearError | undefined;
  readonly #label: string;
  readonly #balancer: Promise<DrivenBalancer>;
  readonly #work = new Queue();
  #applied: unknown;
  #next: { route: EdgeRoute; done: Promise<void> } | undefined;

  constructor(stored: StoredEdge) {
    this.#label = `${stored.app}: the edge ${stored.name}`;
    this.#balancer = driverFor(idOf(stored), stored.settings).then((driver) => new DrivenBalancer(driver));
  }

  get busy(): boolean {
    return this.#work.busy;
  }

  /** Whether it has been in step since this daemon started, and still is. */
  get inStep(): boolean {
    return this.#applied !== undefined;
  }

  /** Routes that come while it is busy share one turn, with the latest of them. */
  apply(route: EdgeRoute): Promise<void> {
    if (this.#next) return Object.assign(this.#next, { route }).done;
    const next = {
      route,
      done: this.#run(async (balancer) => {
        this.#next = undefined;
        await balancer.route(next.route);
        this.#applied = essenceOf(next.route);
        if (this.error) log(`${this.#label} is in step again.`);
      }),
    };
    this.#next = next;
    return next.done;
  }

  /** It neither fails nor waits for ever, so no edge can wedge a rollout. */
  async follow(route: EdgeRoute, leastPatienceMs = 0): Promise<void> {
    if (!this.busy && isDeepStrictEqual(this.#applied, essenceOf(route))) return;
    const patience = Math.max(Math.ceil(leastPatienceMs), this.error ? FAILING_PATIENCE_MS : PATIENCE_MS);
    await untilAborted(this.apply(route), AbortSignal.timeout(patience)).catch(() => {});
  }

  async drain(route: EdgeRoute, gear: string, timeoutMs: number, manner: DrainManner): Promise<void> {
    await this.follow(route, timeoutMs);
    await (await this.#balancer)
      .drain(gear, timeoutMs, manner)
      .catch((error: unknown) =>
        log(`${this.#label} is left out of the drain of ${gear}: ${messageOf(error)}`),
      );
  }

  remove(): Promise<void> {
    return this.#run((balancer) => balancer.remove());
  }

  idle(): Promise<void> {
    return this.#work.idle();
  }

  #run(work: (balancer: DrivenBalancer) => Promise<void>): Promise<void> {
    return this.#work.run(async () => {
      try {
        await work(await this.#balancer);
        this.error = undefined;
      } catch (cause) {
        const error = toGearError(cause);
        if (error.message !== this.error?.message) log(`${this.#label} is out of step: ${error.message}`);
        this.error = error;
        this.#applied = undefined;
        throw error;
      }
    });
  }
}

/** Most changes of a record are nothing to an edge, but each has a new stamp. */
function essenceOf({ pool, ...route }: EdgeRoute): unknown {
  return [route, pool?.key, pool?.rotation.out];
}
