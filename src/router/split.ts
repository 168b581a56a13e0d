import { BUCKET_RATIO, type Route, type Sample, type SideCounts, type Target } from '../protocol/router.ts';
import type { Request } from './messages.ts';

const CHOICE_HEADER = 'gear-canary';
const CHOICES = new Map([
  ...['always', 'true', 'yes', '1'].map((word) => [word, true] as const),
  ...['never', 'false', 'no', '0'].map((word) => [word, false] as const),
]);
const COOKIE = 'gear_canary';
const COOKIE_TERMS = 'Path=/; Max-Age=2592000; HttpOnly; SameSite=Lax';
const TICKETS = 10_000;
// Steps of the golden ratio spread evenly over any run of visitors, and fall into no cycle with their requests.
const STRIDE = (Math.sqrt(5) - 1) / 2;
const LAST_BUCKET = 140;

type Canary = NonNullable<Route['canary']>;

/** Where one request stands. */
export interface Visit {
  /** Its place among the visitors. It is the canary's while the weight is above that. */
  ticket: number;
  /** One that chose its side is a test, and counts for neither. */
  chose: boolean;
  cookie?: string;
}

/**
 * Divides a route's visitors between the active deployment and a canary. Each carries its ticket in a cookie, so
 * every gear of the app puts it on the same side, and a rising weight moves no one back.
 */
export class Split {
  readonly canary: Canary;
  readonly #ticket: RegExp;
  readonly #began: number;
  readonly #sides: Record<'active' | 'canary', SideCounts>;
  #turn = Math.random();

  /** It goes on with the counts of the split `before` it, if that took the same sample. */
  constructor(canary: Canary, before: Split | undefined) {
    const same = before?.canary.sample === canary.sample ? before : undefined;
    this.canary = canary;
    this.#ticket = new RegExp(`(?:^|[ ;,])${COOKIE}=${canary.id.replace(/\W/g, '')}\\.(\\d{1,4})(?!\\d)`);
    this.#began = same ? same.#began : performance.now();
    this.#sides = same
      ? same.#sides
      : { active: { errors: 0, buckets: [] }, canary: { errors: 0, buckets: [] } };
  }

  admit({ headers, rawHeaders }: Request): Visit {
    const choice = CHOICES.get(String(headers[CHOICE_HEADER]).toLowerCase());
    if (choice !== undefined) return { ticket: choice ? -1 : TICKETS, chose: true };
    for (let index = 0; index < rawHeaders.length; index += 2) {
      const known =
        rawHeaders[index]?.toLowerCase() === 'cookie' && this.#ticket.exec(rawHeaders[index + 1] ?? '');
      if (known) return { ticket: Number(known[1]), chose: false };
    }
    this.#turn = (this.#turn + STRIDE) % 1;
    const ticket = Math.floor(this.#turn * TICKETS);
    const { id, weight } = this.canary;
    const cookie = weight > 0 && weight < 100 ? `${COOKIE}=${id}.${ticket}; ${COOKIE_TERMS}` : undefined;
    return { ticket, chose: false, cookie };
  }

  /** If the canary takes no connection, its visitors are served by the active deployment. A test is not. */
  routeFor(route: Route, { ticket, chose }: Visit): Route {
    const { weight, target } = this.canary;
    if (ticket >= (weight * TICKETS) / 100) return route;
    return { ...route, mode: 'serve', targets: chose ? [target] : [target, ...route.targets] };
  }

  sideOf(target: Target): 'active' | 'canary' {
    return target.id === this.canary.target.id ? 'canary' : 'active';
  }

  /** A flat list of names and values, for the answer of a target. */
  headersFor({ cookie }: Visit, target: Target): string[] {
    return ['Gear-Side', this.sideOf(target), ...(cookie ? ['Set-Cookie', cookie] : [])];
  }

  count({ chose }: Visit, target: Target, failed: boolean, ms: number): void {
    if (chose) return;
    const side = this.#sides[this.sideOf(target)];
    const bucket = Math.min(Math.max(0, Math.ceil(Math.log(ms) / Math.log(BUCKET_RATIO))), LAST_BUCKET);
    while (side.buckets.length <= bucket) side.buckets.push(0);
    side.buckets[bucket] = (side.buckets[bucket] ?? 0) + 1;
    if (failed) side.errors++;
  }

  get sample(): Sample {
    return { name: this.canary.sample, seconds: (performance.now() - this.#began) / 1000, ...this.#sides };
  }
}
