import type { Route } from '../protocol/router.ts';

export type { Route };

/** Whatever spreads an app's traffic. */
export interface Balancer {
  /** Replaces the app's route in place, and resolves once the balancer has acknowledged it. */
  route(route: Route): Promise<void>;
  remove(app: string): Promise<void>;
  /**
   * Resolves once a target that is out of the route has nothing in flight, with the number of connections that
   * were cut. With `streams: 'cut'`, WebSockets and event streams are not waited for.
   */
  drain(target: string, timeoutMs: number, streams: 'wait' | 'cut'): Promise<number>;
}
