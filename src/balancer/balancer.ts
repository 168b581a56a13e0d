import type { DrainManner, Route } from '../protocol/router.ts';

export type { DrainManner, Route };

/** Whatever spreads an app's traffic. */
export interface Balancer {
  /** Replaces the app's route in place, and resolves once the balancer has acknowledged it. */
  route(route: Route): Promise<void>;
  remove(app: string): Promise<void>;
  /** Resolves once a target that is out of the route has nothing in flight, or at the deadline, with how much was cut. */
  drain(target: string, timeoutMs: number, manner: DrainManner): Promise<number>;
}
