import type { Route, Target } from '../protocol/router.ts';
import { BAD_GATEWAY, type Refusal } from './refusal.ts';
import type { RouteTable } from './table.ts';

export interface Deliverable {
  send(target: Target): void;
  /** No target has seen the request. */
  turnAway(refusal: Refusal): void;
}

const RECONNECT_PAUSE_MS = 50;
// A target that refuses connections has crashed, and the agent replaces its route at once. If that has not
// happened by this time, there is no agent to do it.
const MOST_RECONNECT_MS = 5000;

/** Finds a request its target, holding it for as long as the app has none that takes connections. */
export class Dispatch {
  /** The route that gave the latest target. */
  route: Route | undefined;
  readonly arrived = performance.now();
  readonly #table: RouteTable;
  readonly #find: () => Route | Refusal;
  readonly #request: Deliverable;
  #refusedBy: string[] = [];
  #refusedSince: number | undefined;
  #cancelHold: (() => void) | undefined;

  constructor(table: RouteTable, find: () => Route | Refusal, request: Deliverable) {
    this.#table = table;
    this.#find = find;
    this.#request = request;
  }

  next(): void {
    const route = this.#find();
    if ('status' in route) return this.#request.turnAway(route);
    if (route.mode === 'closed')
      return this.#request.turnAway({ status: 503, text: 'The app is not running.' });
    this.route = route;
    const target = route.pool
      ? this.#table.poolOf(route.app)?.pick(this.#refusedBy)
      : route.targets.find(({ id }) => !this.#refusedBy.includes(id));
    if (target) return this.#request.send(target);

    const now = performance.now();
    let patience = this.arrived + route.hold_ms - now;
    if (this.#refusedBy.length > 0 && route.mode === 'serve') {
      if (route.gear) this.#table.refusing.add(route.app);
      this.#refusedSince ??= now;
      if (patience <= 0 || now - this.#refusedSince > MOST_RECONNECT_MS)
        return this.#request.turnAway(BAD_GATEWAY);
      patience = RECONNECT_PAUSE_MS;
    }
    this.#refusedBy = [];
    this.#cancelHold = patience > 0 ? this.#table.hold(route.app, patience, () => this.next()) : undefined;
    if (!this.#cancelHold)
      this.#request.turnAway({ status: 503, text: 'The app is starting. Try again shortly.' });
  }

  /** The connection was not made, so the target cannot have seen the request. */
  refusedBy(target: Target): void {
    this.#refusedBy.push(target.id);
    if (this.route?.pool) this.#table.poolOf(this.route.app)?.refusedBy(target);
    this.next();
  }

  /** Whether an edge has a gear that serves, other than `target` and those that have been tried. */
  hasAlternativeTo(target: Target): boolean {
    return (
      (this.route && this.#table.poolOf(this.route.app)?.servesBesides([...this.#refusedBy, target.id])) ??
      false
    );
  }

  /** The target's router has handed the request back. */
  returnedBy(target: Target): void {
    this.#refusedBy.push(target.id);
    this.next();
  }

  cancel(): void {
    this.#cancelHold?.();
  }
}
