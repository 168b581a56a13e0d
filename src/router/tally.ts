import type { RouteCounts } from '../protocol/router.ts';

export const BOUNDS_MS = [5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/** The requests of one route since this router started. */
export class Tally {
  readonly #since = Date.now();
  #inFlight = 0;
  #ms = 0;
  /** By the first digit of the status, and at 0 those that got no answer. */
  readonly #classes = new Float64Array(10);
  readonly #buckets = new Float64Array(BOUNDS_MS.length + 1);

  begin(): this {
    this.#inFlight++;
    return this;
  }

  end(status: number, ms: number): void {
    this.#inFlight--;
    this.#ms += ms;
    let bucket = 0;
    while (bucket < BOUNDS_MS.length && ms > (BOUNDS_MS[bucket] ?? 0)) bucket++;
    increment(this.#buckets, bucket);
    increment(this.#classes, Math.floor(status / 100));
  }

  read(route: string): RouteCounts {
    const statuses: Record<string, number> = {};
    for (const [digit, count] of this.#classes.entries())
      if (count > 0) statuses[digit === 0 ? 'unanswered' : `${digit}xx`] = count;
    let sum = 0;
    const buckets = BOUNDS_MS.map((ms, index): [number, number] => [
      ms / 1000,
      (sum += this.#buckets[index] ?? 0),
    ]);
    return {
      route,
      statuses,
      seconds: this.#ms / 1000,
      buckets,
      in_flight: this.#inFlight,
      since: this.#since,
    };
  }
}

function increment(counts: Float64Array, index: number): void {
  counts[index] = (counts[index] ?? 0) + 1;
}
