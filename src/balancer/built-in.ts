import type { Address } from '../base/address.ts';
import { programPath } from '../base/assets.ts';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import { Helper, type Send } from '../protocol/helper.ts';
import type { Predecessor } from '../protocol/predecessors.ts';
import {
  addressSchema,
  countsSchema,
  type RouteCounts,
  type RouterOrder,
  type Soundings,
  soundingsSchema,
} from '../protocol/router.ts';
import type { Balancer, DrainManner, Route } from './balancer.ts';
import { dismissWhenIdle, parked } from './first-release.ts';

// Under load V8 would grow its young generation to 32 MiB, and be no faster for it.
const NODE_FLAGS = ['--min-semi-space-size=4', '--max-semi-space-size=4'];

/**
 * Gearshift's own router. It stores nothing: each new router process is given every route before it listens. One that
 * an upgrade has replaced goes on serving its connections, so it is told of routes and asked in drains too.
 */
export class BuiltInBalancer implements Balancer {
  address: Address;
  readonly #routes = new Map<string, Route>();
  readonly #router: Helper<RouterOrder>;

  constructor(home: HomePaths, listen: Address) {
    this.address = listen;
    const program = { path: programPath('router/main'), nodeFlags: NODE_FLAGS };
    this.#router = new Helper(home, 'router', program, (send, predecessors) =>
      this.#brief(send, predecessors),
    );
  }

  start(routes: Route[]): Promise<void> {
    for (const route of routes) this.#routes.set(route.app, route);
    return this.#router.start();
  }

  release(): Promise<void> {
    return this.#router.release();
  }

  route(route: Route): Promise<void> {
    this.#routes.set(route.app, route);
    return this.#sendLatest(route.app);
  }

  remove(app: string): Promise<void> {
    this.#routes.delete(app);
    return this.#sendLatest(app);
  }

  async drain(target: string, timeoutMs: number, manner: DrainManner): Promise<number> {
    const cut = await this.#router.sendToAll(() => ({
      type: 'drain',
      target,
      timeout_ms: timeoutMs,
      manner,
    }));
    return cut.reduce<number>((sum, count) => sum + Number(count ?? 0), 0);
  }

  /** Resolves once the gear of a route listens on its own port. */
  async openPort(app: string): Promise<void> {
    await this.#router.send(() => ({ type: 'port', app }));
  }

  async sound(app: string, fresh: string[]): Promise<Soundings> {
    return soundingsSchema.parse(await this.#router.send(() => ({ type: 'sound', app, fresh })));
  }

  /** Those of the router in charge, so they start from zero with each new one. One of an earlier release has none. */
  async counts(): Promise<RouteCounts[]> {
    return countsSchema.parse(await this.#router.send(() => ({ type: 'counts' })).catch(() => []));
  }

  async #sendLatest(app: string): Promise<void> {
    const order = (): RouterOrder => {
      const route = this.#routes.get(app);
      return route ? { type: 'route', route } : { type: 'remove', app };
    };
    await this.#router.sendToAll(order, parked);
  }

  async #brief(send: Send<RouterOrder>, predecessors: Predecessor[]): Promise<void> {
    const order: RouterOrder = {
      type: 'configure',
      listen: this.address,
      routes: [...this.#routes.values()],
    };
    // This fails while a router that knows no handover has the port. But the second try is then a quick one.
    if (predecessors.some(({ lock }) => lock)) await send(order).catch(() => {});
    await Promise.all(predecessors.map((predecessor) => predecessor.send(parked(order))));
    this.address = addressSchema.parse(await send(order));
    for (const predecessor of predecessors)
      dismissWhenIdle(predecessor).catch(logFailure('Ending an earlier router'));
  }
}
