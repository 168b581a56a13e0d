import { GearError } from '../base/errors.ts';
import { untilAborted } from '../base/time.ts';
import type { DrainManner, Route } from '../protocol/router.ts';

export type { DrainManner, Route };

const ACKNOWLEDGEMENT_MS = 30_000;

/** Fails if a balancer's answer is more than half a minute later than the `expectedMs` that its work may take. */
export async function acknowledged<T>(answer: Promise<T>, expectedMs = 0): Promise<T> {
  const silence = new AbortController();
  const hint = 'Check that the router process is running and not suspended.';
  const timer = setTimeout(
    () => silence.abort(new GearError('helper_failed', 'The router did not answer.', hint)),
    expectedMs + ACKNOWLEDGEMENT_MS,
  );
  return untilAborted(answer, silence.signal).finally(() => clearTimeout(timer));
}

/** Whatever spreads an app's traffic. */
export interface Balancer {
  /** Replaces the app's route in place, and resolves once the balancer has acknowledged it. */
  route(route: Route): Promise<void>;
  remove(app: string): Promise<void>;
  /** Resolves once a target that is out of the route has nothing in flight, or at the deadline, with how much was cut. */
  drain(target: string, timeoutMs: number, manner: DrainManner): Promise<number>;
}
