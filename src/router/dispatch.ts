import type { Target } from '../protocol/router.ts';
import type { RouteTable } from './table.ts';

export interface Refusal {
  status: number;
  text: string;
}

export interface Deliverable {
  send(target: Target): void;
  refuse(refusal: Refusal): void;
}

const RECONNECT_PAUSE_MS = 50;
// A target that refuses connections has crashed, and the agent replaces its route at once. If that has not
// happened by this time, there is no agent to do it.
const MOST_RECONNECT_MS = 5000;

export const BAD_GATEWAY: Refusal = { status: 502, text: 'The app did not answer.' };

/** Finds a request its target, holding it for as long as the app has none that takes connections. */
export class Dispatch {
  readonly #table: RouteTable;
  readonly #host: string;
  readonly #request: Deliverable;
  readonly #arrived = performance.now();
  #refusedBy: string[] = [];
  #refusedSince: number | undefined;
  #cancelHold: (() => void) | undefined;

  constructor(table: RouteTable, host: string, request: Deliverable) {
    this.#table = table;
    this.#host = host;
    this.#request = request;
  }

  next(): void {
    const route = this.#table.find(this.#host);
    if (!route) return this.#request.refuse({ status: 404, text: 'No app answers for this host name.' });
    if (route.mode === 'closed')
      return this.#request.refuse({ status: 503, text: 'The app is not running.' });
    const target = route.targets.find(({ id }) => !this.#refusedBy.includes(id));
    if (target) return this.#request.send(target);

    const now = performance.now();
    let patience = this.#arrived + route.hold_ms - now;
    if (route.mode === 'serve') {
      this.#refusedSince ??= now;
      if (patience <= 0 || now - this.#refusedSince > MOST_RECONNECT_MS)
        return this.#request.refuse(BAD_GATEWAY);
      patience = RECONNECT_PAUSE_MS;
    }
    this.#refusedBy = [];
    this.#cancelHold = patience > 0 ? this.#table.hold(route.app, patience, () => this.next()) : undefined;
    if (!this.#cancelHold)
      this.#request.refuse({ status: 503, text: 'The app is starting. Try again shortly.' });
  }

  /** The connection was not made, so the target cannot have seen the request. */
  refusedBy(target: Target): void {
    this.#refusedBy.push(target.id);
    this.next();
  }

  cancel(): void {
    this.#cancelHold?.();
  }
}
