import type { DrainManner } from '../protocol/router.ts';

/** A request, a response or a tunnel that a target is busy with. */
export interface Flight {
  /** A WebSocket or an event stream, which may never end by itself. */
  endless: boolean;
  cut(): void;
  /** Treats the connection to the target as broken. */
  giveUp(): void;
}

interface Drain {
  check(): void;
  cancel(): void;
}

interface Load {
  flights: Set<Flight>;
  drains: Set<Drain>;
}

/** Counts what each target has in flight, so that it is stopped only once it has nothing. */
export class Traffic {
  readonly #loads = new Map<string, Load>();

  get idle(): boolean {
    return this.#loads.size === 0;
  }

  count(target: string): number {
    return this.#loads.get(target)?.flights.size ?? 0;
  }

  /** For a target whose host has gone silent: TCP would keep its flights waiting for minutes. */
  giveUp(target: string): void {
    for (const flight of this.#loads.get(target)?.flights ?? []) flight.giveUp();
  }

  begin(target: string, flight: Flight): void {
    const load = this.#loads.get(target);
    if (load) load.flights.add(flight);
    else this.#loads.set(target, { flights: new Set([flight]), drains: new Set() });
  }

  markEndless(target: string, flight: Flight): void {
    flight.endless = true;
    for (const drain of this.#loads.get(target)?.drains ?? []) drain.check();
  }

  end(target: string, flight: Flight): void {
    const load = this.#loads.get(target);
    if (!load?.flights.delete(flight)) return;
    if (load.flights.size === 0) this.#loads.delete(target);
    for (const drain of load.drains) drain.check();
  }

  /** Waits for the target's flights to end, or for the deadline. Returns how many were cut. */
  drain(target: string, timeoutMs: number, manner: DrainManner): Promise<number> {
    const load = this.#loads.get(target);
    if (!load) return Promise.resolve(0);
    return new Promise((resolve) => {
      const finish = (left: Flight[]): void => {
        clearTimeout(deadline);
        load.drains.delete(drain);
        for (const flight of left) flight.cut();
        resolve(left.length);
      };
      const drain: Drain = {
        cancel: () => finish([]),
        check() {
          for (const { endless } of load.flights) if (!endless || manner !== 'urgent') return;
          finish([...load.flights]);
        },
      };
      const deadline = setTimeout(
        () => finish([...load.flights].filter(({ endless }) => endless || manner !== 'gentle')),
        timeoutMs,
      );
      load.drains.add(drain);
      drain.check();
    });
  }

  /** For a target that is back in rotation: the deadline of its drain must not cut its new requests. */
  cancelDrains(target: string): void {
    for (const drain of this.#loads.get(target)?.drains ?? []) drain.cancel();
  }
}
