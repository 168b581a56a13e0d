import { type GearError, hasCode, toGearError } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { sleep } from '../../base/time.ts';
import { DIRECTOR_PATH, dial, JOIN_TOKEN_HEADER } from '../../protocol/handshake.ts';
import type { Obey } from '../../protocol/line.ts';
import { Link } from '../../protocol/link.ts';

const FIRST_PAUSE_MS = 200;
// A director that has just started waits a few times this long for its agents.
const LONGEST_PAUSE_MS = 2000;
const AFTER_A_REFUSAL_MS = 10_000;

export interface Enrolment {
  url: string;
  credential: string;
  joinToken: string | undefined;
  obey: Obey;
  /** Says who the agent is. `ownAddress` is the one at which the director sees it. */
  introduce(link: Link, ownAddress: string): Promise<void>;
}

/** An agent's link to its director, which it dials again whenever it is lost. */
export class Uplink {
  readonly #enrolment: Enrolment;
  readonly #closed = new AbortController();
  #link: Link | undefined;
  #joining: Link | undefined;

  constructor(enrolment: Enrolment) {
    this.#enrolment = enrolment;
  }

  get link(): Link | undefined {
    return this.#link?.lost.aborted ? undefined : this.#link;
  }

  /** Resolves after the first try. With `giveUp`, a refusal is thrown. */
  async start(giveUp: boolean): Promise<void> {
    const failure = await this.#join();
    if (failure && giveUp && isRefusal(failure)) throw failure;
    void this.#stayJoined(failure);
  }

  close(): void {
    this.#closed.abort();
    this.#joining?.close();
  }

  async #stayJoined(first: GearError | undefined): Promise<void> {
    const { signal } = this.#closed;
    let [failure, told, pause] = [first, '', FIRST_PAUSE_MS];
    while (!signal.aborted) {
      const lost = this.#link?.lost;
      if (lost) {
        log(`Joined the director at ${this.#enrolment.url}.`);
        if (!lost.aborted) await new Promise((resolve) => lost.addEventListener('abort', resolve));
        [this.#link, failure, told, pause] = [undefined, toGearError(lost.reason), '', FIRST_PAUSE_MS];
      }
      if (failure && failure.message !== told && !signal.aborted)
        log(`${failure.message} ${isRefusal(failure) ? failure.hint : 'Trying again.'}`);
      told = failure?.message ?? '';
      // At random, so that a whole fleet does not come at a new director in one instant.
      const longest = failure && isRefusal(failure) ? AFTER_A_REFUSAL_MS : pause;
      await sleep(longest * (0.5 + Math.random() / 2), signal).catch(() => {});
      pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
      if (!signal.aborted) failure = await this.#join();
    }
  }

  async #join(): Promise<GearError | undefined> {
    const { url, credential, joinToken, obey } = this.#enrolment;
    const headers = {
      Authorization: `Bearer ${credential}`,
      ...(joinToken && { [JOIN_TOKEN_HEADER]: joinToken }),
    };
    try {
      const [link, ownAddress] = await dial(url, DIRECTOR_PATH, headers, (socket, address) => {
        return [new Link(socket, true, () => 'the director', obey), address] as const;
      });
      this.#joining = link;
      this.#closed.signal.throwIfAborted();
      await this.#enrolment.introduce(link, ownAddress);
      this.#link = link;
      return undefined;
    } catch (error) {
      this.#joining?.close();
      return toGearError(error);
    }
  }
}

/** Whether the director answered and said no, so that trying again at once is of no use. */
function isRefusal(error: GearError): boolean {
  return !hasCode(error, 'unreachable', 'agent_away', 'deadline_passed', 'cancelled');
}
