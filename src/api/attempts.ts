import type { IncomingMessage } from 'node:http';
import { plainAddress } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import { log } from '../base/log.ts';
import { sinceBoot } from '../base/time.ts';
import type { Doorkeeper } from '../protocol/handshake.ts';

export const MOST_FAILURES = 30;
const WINDOW_MS = 60_000;
const MOST_KEYS = 10_000;

export class RateLimited extends GearError {
  /** In seconds. */
  readonly retryAfter: number;

  constructor(refusal: GearError, retryAfter: number) {
    super(
      'rate_limited',
      `Too many attempts from this address have failed. ${refusal.message}`,
      `${refusal.hint}\nA valid credential works at once, and others are answered like this for ${retryAfter} s.`,
    );
    this.retryAfter = retryAfter;
  }
}

/** Failed attempts, by client. Only failures are limited, so no client can lock out others that share its address. */
export class Attempts {
  readonly #failures = new Tally();

  /** Counts `error` if it is `unauthorized`, and returns what to answer with. */
  count(request: IncomingMessage, error: unknown): unknown {
    if (!(error instanceof GearError) || error.code !== 'unauthorized') return error;
    const client = networkOf(request.socket.remoteAddress ?? 'an unknown address');
    const { count, leftMs } = this.#failures.add(client);
    if (count === MOST_FAILURES + 1) log(`Too many failed attempts from ${client}.`);
    return count > MOST_FAILURES ? new RateLimited(error, Math.ceil(leftMs / 1000)) : error;
  }

  guard(doorkeeper: Doorkeeper): Doorkeeper {
    return (request) => {
      try {
        return doorkeeper(request);
      } catch (error) {
        throw this.count(request, error);
      }
    };
  }
}

/** Counts events by key, for a minute from each key's first. With too many keys, the oldest is forgotten. */
export class Tally {
  /** In the order in which they end. */
  readonly #windows = new Map<string, { ends: number; count: number }>();

  add(key: string, now = sinceBoot()): { count: number; leftMs: number } {
    for (const [oldest, { ends }] of this.#windows) {
      if (ends > now && this.#windows.size <= MOST_KEYS) break;
      this.#windows.delete(oldest);
    }
    const window = this.#windows.get(key) ?? { ends: now + WINDOW_MS, count: 0 };
    this.#windows.set(key, window);
    return { count: ++window.count, leftMs: window.ends - now };
  }
}

/** An IPv6 client has a whole /64 to choose its addresses from. */
export function networkOf(remoteAddress: string): string {
  const address = plainAddress(remoteAddress).replace(/%.*/, '');
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return `${groups.slice(0, 4).join(':')}::/64`;
}
