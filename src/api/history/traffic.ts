import { rmSync } from 'node:fs';
import { z } from 'zod';
import { writeAtomic } from '../../base/files.ts';
import { logFailure } from '../../base/log.ts';
import { readStored } from '../../base/stored.ts';
import { untilAborted } from '../../base/time.ts';
import type { RouteCounts } from '../../protocol/router.ts';
import { type TrafficRow, type TrafficSpan, trafficRowSchema } from '../../protocol/traffic.ts';
import { added, MOST_POINTS, pointAt, STEPS } from './traffic-points.ts';

const FORMAT = 1;
const EVERY_MS = STEPS[0] * 1000;
const ROUTER_PATIENCE_MS = 2000;
// What was served during a longer gap cannot be put at any one time, and would look like a spike.
const LONGEST_GAP_MS = 3 * EVERY_MS;

/** A route's counts as in a row, since its router began to count at `since`. */
const readingSchema = z.object({ since: z.number().optional(), counts: z.array(z.number()) });
const storedSchema = z.lazy(() =>
  z.object({
    at: z.number(),
    readings: z.array(z.tuple([z.string(), readingSchema])),
    apps: z.array(z.tuple([z.string(), z.array(z.array(trafficRowSchema))])),
  }),
);

type Reading = z.output<typeof readingSchema>;

/** The last day of the requests that this host's router has counted. A time with no requests takes no memory. */
export class Traffic {
  readonly #path: string;
  /** By app, for each of the STEPS, oldest first. */
  #apps = new Map<string, TrafficRow[][]>();
  /** By route, as they were `#at` the latest sample. */
  #readings = new Map<string, Reading>();
  #at = 0;
  #counts: (() => Promise<RouteCounts[]>) | undefined;
  #sampling: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(path: string) {
    this.#path = path;
    try {
      this.#restore();
    } catch (error) {
      logFailure('Reading the traffic of before the restart')(error);
    }
  }

  async start(counts: () => Promise<RouteCounts[]>): Promise<void> {
    this.#counts = counts;
    await this.#sample();
    this.#schedule();
  }

  async read(app: string, { seconds, first, count }: TrafficSpan): Promise<TrafficRow[]> {
    if (pointAt(this.#at, STEPS[0]) !== pointAt(Date.now(), STEPS[0])) await this.#sample();
    const rows = this.#apps.get(app)?.[STEPS.findIndex((step) => step === seconds)] ?? [];
    return rows.filter(([point]) => point >= first && point < first + count);
  }

  forget(app: string): void {
    this.#apps.delete(app);
  }

  /** Leaves what it has for the next agent. */
  async close(): Promise<void> {
    if (!this.#counts) return;
    clearTimeout(this.#timer);
    await this.#sample();
    this.#counts = undefined;
    if (this.#apps.size === 0) return;
    const stored = { format: FORMAT, at: this.#at, readings: [...this.#readings], apps: [...this.#apps] };
    await writeAtomic(this.#path, JSON.stringify(stored)).catch(logFailure('Saving the traffic'));
  }

  /** The file is removed, so that after a crash it cannot bring back an app that has been destroyed since. */
  #restore(): void {
    try {
      const stored = readStored(this.#path, FORMAT, storedSchema);
      if (!stored) return;
      [this.#at, this.#readings, this.#apps] = [stored.at, new Map(stored.readings), new Map(stored.apps)];
    } finally {
      rmSync(this.#path, { force: true });
    }
  }

  #schedule(): void {
    const tick = (): void => {
      this.#schedule();
      void this.#sample();
    };
    // Just after a point has ended, even by a timer that is a little early.
    this.#timer = setTimeout(tick, EVERY_MS - (Date.now() % EVERY_MS) + 5).unref();
  }

  #sample(): Promise<void> {
    if (!this.#counts) return Promise.resolve();
    this.#sampling ??= untilAborted(this.#counts(), AbortSignal.timeout(ROUTER_PATIENCE_MS))
      .then(
        (routes) => this.#take(routes, Date.now()),
        () => {},
      )
      .finally(() => (this.#sampling = undefined));
    return this.#sampling;
  }

  #take(routes: RouteCounts[], now: number): void {
    const unbroken = now >= this.#at && now - this.#at <= LONGEST_GAP_MS;
    // A router that fails to answer gives no routes, and its counts must not then be taken for new ones.
    const readings = routes.length === 0 ? this.#readings : new Map<string, Reading>();
    for (const counts of routes) {
      const reading = readingOf(counts);
      if (!reading) continue;
      readings.set(counts.route, reading);
      const fresh = gainOf(reading, this.#readings.get(counts.route));
      if (unbroken && fresh.length > 0) this.#add(counts.route.replace(/\/.*/, ''), fresh);
    }
    [this.#readings, this.#at] = [readings, now];
    this.#dropOld(now);
  }

  /** To the point that was under way at the sample before. */
  #add(app: string, counts: number[]): void {
    const rings = this.#apps.get(app) ?? [];
    this.#apps.set(app, rings);
    for (const [index, seconds] of STEPS.entries()) {
      const [rows, point] = [(rings[index] ??= []), pointAt(this.#at, seconds)];
      const earlier = rows.at(-1)?.[0] === point ? (rows.pop() ?? []).slice(1) : [];
      // concat, unlike a spread, leaves no spare room in the row.
      rows.push([point].concat(added(earlier, counts)) as TrafficRow);
    }
  }

  #dropOld(now: number): void {
    for (const [app, rings] of this.#apps) {
      for (const [index, seconds] of STEPS.entries()) {
        const [rows = [], latest] = [rings[index], pointAt(now, seconds)];
        while (rows[0] && rows[0][0] < latest - MOST_POINTS) rows.shift();
        // The clock has been put back.
        while ((rows.at(-1)?.[0] ?? 0) > latest) rows.pop();
      }
      if (rings.every((rows) => rows.length === 0)) this.#apps.delete(app);
    }
  }
}

/** Undefined for a route that has had no requests. */
function readingOf({ since, statuses, buckets }: RouteCounts): Reading | undefined {
  const total = Object.values(statuses).reduce((sum, count) => sum + count, 0);
  if (total === 0) return undefined;
  const upTo = [...buckets.map(([, count]) => count), total];
  return { since, counts: [statuses['5xx'] ?? 0, ...upTo.map((count, at) => count - (upTo[at - 1] ?? 0))] };
}

/** A new router counts from zero. One of an earlier release does not say since when, but its counts may have fallen. */
function gainOf(now: Reading, before: Reading | undefined): number[] {
  const difference = now.counts.map((count, at) => count - (before?.counts[at] ?? 0));
  const gain =
    now.since === before?.since && difference.every((count) => count >= 0) ? difference : now.counts;
  return gain.slice(0, gain.findLastIndex((count) => count > 0) + 1);
}
