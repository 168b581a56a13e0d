import type { Route } from '../protocol/router.ts';

const MOST_HELD_PER_APP = 10_000;

/** Which app answers for which host, and the requests that wait for an app's route to change. */
export class RouteTable {
  readonly #byApp = new Map<string, Route>();
  readonly #byHost = new Map<string, Route>();
  readonly #held = new Map<string, Set<() => void>>();
  readonly #onRotatedIn: (target: string) => void;

  constructor(onRotatedIn: (target: string) => void) {
    this.#onRotatedIn = onRotatedIn;
  }

  find(hostHeader: string): Route | undefined {
    return this.#byHost.get(hostHeader.toLowerCase().replace(/\.?(:\d*)?$/, ''));
  }

  set(route: Route): void {
    this.#forget(route.app);
    this.#byApp.set(route.app, route);
    for (const host of route.hosts) this.#byHost.set(host, route);
    if (route.targets[0]) this.#onRotatedIn(route.targets[0].id);
    this.#release(route.app);
  }

  remove(app: string): void {
    this.#forget(app);
    this.#release(app);
  }

  replace(routes: Route[]): void {
    const kept = new Set(routes.map(({ app }) => app));
    for (const app of this.#byApp.keys()) if (!kept.has(app)) this.remove(app);
    for (const route of routes) this.set(route);
  }

  /**
   * Calls `resume` when the app's route changes or `ms` has passed, whichever is first. Returns the function
   * that cancels this, or undefined if too many requests wait already.
   */
  hold(app: string, ms: number, resume: () => void): (() => void) | undefined {
    const waiting = this.#held.get(app) ?? new Set();
    if (waiting.size >= MOST_HELD_PER_APP) return undefined;
    const cancel = (): void => {
      clearTimeout(timer);
      waiting.delete(wake);
    };
    const wake = (): void => {
      cancel();
      resume();
    };
    const timer = setTimeout(wake, ms);
    this.#held.set(app, waiting.add(wake));
    return cancel;
  }

  #forget(app: string): void {
    for (const host of this.#byApp.get(app)?.hosts ?? []) {
      if (this.#byHost.get(host)?.app === app) this.#byHost.delete(host);
    }
    this.#byApp.delete(app);
  }

  #release(app: string): void {
    const waiting = this.#held.get(app);
    this.#held.delete(app);
    for (const wake of waiting ?? []) wake();
  }
}
