import type { Address } from '../base/address.ts';
import type { HomePaths } from '../base/home.ts';
import { Helper } from '../protocol/helper.ts';
import { addressSchema, type RouterOrder, type Soundings, soundingsSchema } from '../protocol/router.ts';
import type { Balancer, DrainManner, Route } from './balancer.ts';

/** Gearshift's own router. It stores nothing: each new router process is given every route before it listens. */
export class BuiltInBalancer implements Balancer {
  address: Address;
  readonly #routes = new Map<string, Route>();
  readonly #router: Helper<RouterOrder>;

  constructor(home: HomePaths, listen: Address) {
    this.address = listen;
    this.#router = new Helper(home, 'router', new URL('../router/main.js', import.meta.url), async (send) => {
      const routes = [...this.#routes.values()];
      this.address = addressSchema.parse(await send({ type: 'configure', listen: this.address, routes }));
    });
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
    return Number(await this.#router.send(() => ({ type: 'drain', target, timeout_ms: timeoutMs, manner })));
  }

  /** Resolves once the gear of a route listens on its own port. */
  async openPort(app: string): Promise<void> {
    await this.#router.send(() => ({ type: 'port', app }));
  }

  async sound(app: string, fresh: string[]): Promise<Soundings> {
    return soundingsSchema.parse(await this.#router.send(() => ({ type: 'sound', app, fresh })));
  }

  async #sendLatest(app: string): Promise<void> {
    await this.#router.send(() => {
      const route = this.#routes.get(app);
      return route ? { type: 'route', route } : { type: 'remove', app };
    });
  }
}
