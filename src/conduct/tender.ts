import { firstLineOf, hasCode } from '../base/errors.ts';
import { log, logFailure } from '../base/log.ts';
import { type Report, unattended } from '../base/progress.ts';
import { sinceBoot } from '../base/time.ts';
import { Crew } from './crew.ts';
import type { Podium } from './podium.ts';
import { hasQuorum } from './session.ts';
import { needsTending, tend } from './tend.ts';

const GATHER_MS = 100;
const [FIRST_RETRY_MS, LAST_RETRY_MS] = [1000, 60_000];

/** Looks an app over whenever something may have changed, and again until it is as it should be. */
export class Tender {
  readonly #podium: Podium;
  readonly #onCrew: (crew: Crew) => void;
  #next: { timer: NodeJS.Timeout; at: number } | undefined;
  #looking = false;
  #again = false;
  #closed = false;
  #retryMs = FIRST_RETRY_MS;
  #notBefore = 0;

  constructor(podium: Podium, onCrew: (crew: Crew) => void) {
    this.#podium = podium;
    this.#onCrew = onCrew;
    podium.on('idle', () => this.#again && this.soon());
  }

  /** After work of its own it waits all the same, since that changes things too, unless a host has `returned`. */
  soon(returned = false): void {
    if (returned) [this.#notBefore, this.#retryMs] = [0, FIRST_RETRY_MS];
    this.#again = true;
    if (!this.#looking) this.#lookAt(Math.max(sinceBoot() + GATHER_MS, this.#notBefore));
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#next?.timer);
  }

  #lookAt(at: number): void {
    if (this.#closed || (this.#next && this.#next.at <= at)) return;
    clearTimeout(this.#next?.timer);
    this.#next = { at, timer: setTimeout(() => void this.#look(), at - sinceBoot()) };
  }

  async #look(): Promise<void> {
    this.#next = undefined;
    // The end of the session under way prompts the next look.
    this.#again = this.#podium.steps !== undefined;
    if (this.#again) return;
    this.#looking = true;
    const settled = await this.#tendIfNeeded().catch((error: unknown) => {
      if (!hasCode(error, 'cancelled', 'no_quorum'))
        logFailure(`Tending ${this.#podium.seat.record.app}`)(error);
      return false;
    });
    this.#looking = false;
    if (!settled) this.#lookAt(sinceBoot() + this.#retryMs);
    this.#retryMs = settled ? FIRST_RETRY_MS : Math.min(2 * this.#retryMs, LAST_RETRY_MS);
    if (this.#again) this.soon();
  }

  /** Returns whether it found all as it should be. */
  async #tendIfNeeded(): Promise<boolean> {
    const { seat } = this.#podium;
    const crew = await Crew.muster(seat);
    this.#onCrew(crew);
    if (!hasQuorum(crew) || [...crew.surveys.values()].some(({ held_by }) => held_by !== null)) return false;
    if (!needsTending(crew)) return true;
    const report: Report = (event) => {
      if (event.type === 'step' || event.type === 'notice')
        log(`${seat.record.app}: ${firstLineOf(event.text)}`);
    };
    await this.#podium
      .conduct(unattended(report), tend)
      .finally(() => (this.#notBefore = sinceBoot() + this.#retryMs));
    return false;
  }
}
