import type { Socket } from 'node:net';
import { DEFAULT_LIMITS, type Limits } from '../protocol/limits.ts';

const SWEEPS_PER_LIMIT = 4;
const MOST_SWEEP_MS = 2500;

export interface Watched {
  /** Called at each sweep, with the time since the last. */
  check(ms: number, limits: Limits): void;
  /** Another router has taken over. */
  retire?(): void;
}

/**
 * Every connection of a router's clients. One sweep holds them all to the limits: a timer for each request would be a
 * tenth of its cost. Time is counted in sweeps, so a router that was suspended blames no client for that.
 */
export class Watch {
  readonly #clients = new Map<Socket, Watched | undefined>();
  #limits = DEFAULT_LIMITS;
  #sweeper: NodeJS.Timeout | undefined;
  #onNone: (() => void) | undefined;

  get limits(): Limits {
    return this.#limits;
  }

  set limits(limits: Limits) {
    this.#limits = limits;
    this.#stopSweeping();
    if (this.#clients.size > 0) this.#startSweeping();
  }

  /** Without `watched`, the connection is only waited for. */
  admit(socket: Socket, watched?: Watched): void {
    this.#clients.set(socket, watched);
    if (!this.#sweeper) this.#startSweeping();
    if (this.#onNone) watched?.retire?.();
    socket.once('close', () => {
      this.#clients.delete(socket);
      if (this.#clients.size === 0) this.#onNone?.();
    });
  }

  of(socket: Socket): Watched | undefined {
    return this.#clients.get(socket);
  }

  /** Resolves once no client is connected. */
  retire(): Promise<void> {
    return new Promise((resolve) => {
      this.#onNone = resolve;
      if (this.#clients.size === 0) resolve();
      for (const watched of this.#clients.values()) watched?.retire?.();
    });
  }

  #startSweeping(): void {
    const { head_ms, stall_ms, idle_ms } = this.#limits;
    const ms = Math.min(MOST_SWEEP_MS, Math.min(head_ms, stall_ms, idle_ms) / SWEEPS_PER_LIMIT);
    this.#sweeper = setInterval(() => {
      for (const watched of this.#clients.values()) watched?.check(ms, this.#limits);
      if (this.#clients.size === 0) this.#stopSweeping();
    }, ms).unref();
  }

  #stopSweeping(): void {
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}

/** How long something has stood still. */
export class Standstill {
  #mark: number | undefined;
  #ms = 0;

  /** `mark` changes with any progress, and is undefined while the client is not the one who is waited for. */
  after(ms: number, mark: number | undefined): number {
    this.#ms = mark !== undefined && mark === this.#mark ? this.#ms + ms : 0;
    this.#mark = mark;
    return this.#ms;
  }
}
