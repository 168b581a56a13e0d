import { BUCKET_RATIO, type Route, type Sample, type SideCounts, type Target } from '../protocol/router.ts';
import type { Request } from './messages.ts';

// Not a Gear- header: edges keep those from clients.
const CHOICE_HEADER = 'x-canary';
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
type Side = 'active' | 'canary';

/**
 * Divides a route's visitors between the active deployment and a canary. Each carries its ticket in a cookie, so
 * every gear of the app puts it on the same side, and a rising weight moves no one back.
 */
export class Split {
  readonly canary: Canary;
  readonly #ticket: RegExp;
  readonly #began: number;
  readonly #sides: Record<Side, SideCounts>;
  #turn: number;

  /** It goes on with the counts of the split `before` it, if that took the same sample. */
  constructor(canary: Canary, before: Split | undefined) {
    const same = before?.canary.sample === canary.sample ? before : undefined;
    this.canary = canary;
    this.#turn = before ? before.#turn : Math.random();
    this.#ticket = new RegExp(`(?:^|[ ;,])${COOKIE}=${canary.id.replace(/\W/g, '')}\\.(\\d{1,4})(?!\\d)`);
    this.#began = same ? same.#began : performance.now();
    this.#sides = same
      ? same.#sides
      : { active: { errors: 0, buckets: [] }, canary: { errors: 0, buckets: [] } };
  }

  admit({ rawHeaders }: Request): Visit {
    let known: string | undefined;
    for (let index = 0; index < rawHeaders.length; index += 2) {
      const [name, value = ''] = [rawHeaders[index]?.toLowerCase(), rawHeaders[index + 1]];
      const choice = name === CHOICE_HEADER ? CHOICES.get(value.toLowerCase()) : undefined;
      if (choice !== undefined) return new Visit(this, choice);
      if (name === 'cookie') known ??= this.#ticket.exec(value)?.[1];
    }
    if (known) return new Visit(this, Number(known));
    this.#turn = (this.#turn + STRIDE) % 1;
    const ticket = Math.floor(this.#turn * TICKETS);
    const { id, weight } = this.canary;
    const cookie = weight > 0 && weight < 100 ? `${COOKIE}=${id}.${ticket}; ${COOKIE_TERMS}` : undefined;
    return new Visit(this, ticket, cookie);
  }

  count(name: Side, failed: boolean, ms: number): void {
    const side = this.#sides[name];
    const bucket = Math.min(Math.max(0, Math.ceil(Math.log(ms) / Math.log(BUCKET_RATIO))), LAST_BUCKET);
    while (side.buckets.length <= bucket) side.buckets.push(0);
    side.buckets[bucket] = (side.buckets[bucket] ?? 0) + 1;
    if (failed) side.errors++;
  }

  get sample(): Sample {
    return { name: this.canary.sample, seconds: (performance.now() - this.#began) / 1000, ...this.#sides };
  }
}

/** One request's way through a split. */
export class Visit {
  /** Set if the app broke off its answer. */
  broken = false;
  #split: Split;
  #side: Side | undefined;
  /** Its visitor's place, which is the canary's while the weight is above it. Or for a test, whether it chose the canary. */
  readonly #ticket: number | boolean;
  readonly #cookie: string | undefined;

  constructor(split: Split, ticket: number | boolean, cookie?: string) {
    this.#split = split;
    this.#ticket = ticket;
    this.#cookie = cookie;
  }

  /** If the canary takes no connection, its visitors are served by the active deployment. A test is not. */
  narrow(route: Route, split: Split): Route {
    const { weight, target } = (this.#split = split).canary;
    const ticket = this.#ticket;
    if (typeof ticket === 'boolean' ? !ticket : ticket >= (weight * TICKETS) / 100) return route;
    return { ...route, mode: 'serve', targets: ticket === true ? [target] : [target, ...route.targets] };
  }

  sentTo({ id }: Target): void {
    this.#side = id === this.#split.canary.target.id ? 'canary' : 'active';
  }

  /** A flat list of names and values, for the app's answer. */
  get headers(): string[] {
    return ['Gear-Side', this.#side ?? 'active', ...(this.#cookie ? ['Set-Cookie', this.#cookie] : [])];
  }

  /** A test counts for neither side. */
  end(status: number, ms: number): void {
    if (this.#side && typeof this.#ticket === 'number')
      this.#split.count(this.#side, this.broken || status >= 500, ms);
  }
}
