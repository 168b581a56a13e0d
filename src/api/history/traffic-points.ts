import type { TrafficRow, TrafficSpan } from '../../protocol/traffic.ts';
import { BOUNDS_MS } from '../../router/tally.ts';
import type { TrafficView } from './views.ts';

/** The lengths of points, in seconds: an hour of the first is kept, 6 hours of the second and a day of the third. */
export const STEPS = [10, 60, 240] as const;
export const MOST_POINTS = 360;
export const MOST_MINUTES = 24 * 60;

/** The finest points that cover the last `minutes`. The one under way is left out, since it would look like a dip. */
export function spanOf(minutes: number, now = Date.now()): TrafficSpan {
  const seconds = STEPS.find((step) => step * MOST_POINTS >= minutes * 60) ?? STEPS[2];
  const count = Math.ceil((minutes * 60) / seconds);
  return { seconds, first: pointAt(now, seconds) - count, count };
}

export function pointAt(ms: number, seconds: number): number {
  return Math.floor(ms / 1000 / seconds);
}

/** Rows of one point, from several hosts, are added up before any percentile is taken. */
export function viewOf({ seconds, first, count }: TrafficSpan, rows: TrafficRow[]): TrafficView {
  const sums = new Map<number, number[]>();
  for (const [point, ...counts] of rows) sums.set(point, added(sums.get(point) ?? [], counts));
  const points = Array.from({ length: count }, (_, index) => {
    const [errors = 0, ...buckets] = sums.get(first + index) ?? [];
    const requests = buckets.reduce((sum, each) => sum + each, 0);
    return {
      at: new Date((first + index) * seconds * 1000).toISOString(),
      requests,
      errors,
      p50_ms: latencyAt(requests * 0.5, buckets),
      p95_ms: latencyAt(requests * 0.95, buckets),
    };
  });
  return { seconds, points };
}

export function added(a: number[], b: number[]): number[] {
  return Array.from({ length: Math.max(a.length, b.length) }, (_, at) => (a[at] ?? 0) + (b[at] ?? 0));
}

/** Takes the requests of a bucket to be spread evenly over it. Those beyond the last bound count as at it. */
function latencyAt(rank: number, buckets: number[]): number | null {
  let below = 0;
  for (const [index, count] of buckets.entries()) {
    if (count > 0 && below + count >= rank) {
      const from = BOUNDS_MS[index - 1] ?? 0;
      const to = BOUNDS_MS[index] ?? from;
      return Math.round(10 * (from + ((to - from) * (rank - below)) / count)) / 10;
    }
    below += count;
  }
  return null;
}
