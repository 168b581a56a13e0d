import { GearError, hasCode, toGearError } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { sleep } from '../../base/time.ts';
import { DIRECTOR_PATH, dial, JOIN_TOKEN_HEADER } from '../../protocol/handshake.ts';
import type { Obey } from '../../protocol/line.ts';
import { Link } from '../../protocol/link.ts';
import type { Trust } from '../../protocol/trust.ts';

const FIRST_PAUSE_MS = 200;
// A director that has just started waits a few times this long for its agents.
const LONGEST_PAUSE_MS = 2000;
const AFTER_A_REFUSAL_MS = 10_000;

interface Enrolment {
  /** Of the director and its standbys. */
  urls: string[];
  trust?(): Trust;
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
  /** Where it last joined. */
  #url = '';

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
        log(`Joined the director at ${this.#url}.`);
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

  /** Tries each director once. The one that was lost comes last, since it may be frozen and not gone. */
  async #join(): Promise<GearError | undefined> {
    const { urls } = this.#enrolment;
    const next = urls.indexOf(this.#url) + 1;
    const failures: GearError[] = [];
    for (const url of [...urls.slice(next), ...urls.slice(0, next)]) {
      const failure = await this.#joinAt(url);
      if (!failure || this.#closed.signal.aborted) return failure;
      failures.push(failure);
    }
    // While a standby answers there may be a leader at any moment, so only the leader's own refusal is worth a long pause.
    const standby = failures.find(({ code }) => code === 'not_leader');
    const refusal = failures.find(isRefusal);
    if (!standby || !refusal) return refusal ?? standby ?? failures[0];
    if (!hasCode(refusal, 'pin_mismatch', 'certificate_failed', 'tls_required')) return refusal;
    return new GearError('not_leader', `${refusal.message} ${standby.message}`, refusal.hint);
  }

  async #joinAt(url: string): Promise<GearError | undefined> {
    const { credential, joinToken, obey } = this.#enrolment;
    const headers = {
      Authorization: `Bearer ${credential}`,
      ...(joinToken && { [JOIN_TOKEN_HEADER]: joinToken }),
    };
    try {
      const [link, ownAddress] = await dial(
        url,
        DIRECTOR_PATH,
        headers,
        (socket, address) => {
          return [new Link(socket, true, () => 'the director', obey), address] as const;
        },
        this.#enrolment.trust?.(),
      );
      this.#joining = link;
      this.#closed.signal.throwIfAborted();
      await this.#enrolment.introduce(link, ownAddress);
      this.#link = link;
      this.#url = url;
      return undefined;
    } catch (error) {
      this.#joining?.close();
      return toGearError(error);
    }
  }
}

/** Whether the director answered and said no, so that trying again at once is of no use. */
function isRefusal(error: GearError): boolean {
  return !hasCode(
    error,
    'unreachable',
    'agent_away',
    'deadline_passed',
    'cancelled',
    'not_leader',
    'store_failed',
  );
}
