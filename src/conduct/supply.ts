import type { Distribution } from '../api/views.ts';
import { type ErrorCode, firstLineOf, GearError, hasCode } from '../base/errors.ts';
import { allEnded } from '../base/jobs.ts';
import type { Job } from '../base/progress.ts';
import { Queue } from '../base/queue.ts';
import { formatSize } from '../base/sizes.ts';
import { counted } from '../base/text.ts';
import { shortId } from '../content/manifest.ts';
import { spokenFor } from '../gear/ledger.ts';
import { hostName, memberOf, neededDeployments } from '../gear/record.ts';
import type { Terms } from '../protocol/line.ts';
import type { GearReport } from '../protocol/orders.ts';
import { splice } from '../protocol/splice.ts';
import type { Crew } from './crew.ts';
import { gearLabel, onGear } from './gear-progress.ts';

const HOSTS_AT_ONCE = 8;
const MOST_SOURCES_TRIED = 3;
/** The failures that another source may not have. */
const OF_THE_SOURCE: ErrorCode[] = [
  'deployment_changed',
  'deployment_not_found',
  'checksum_mismatch',
  'agent_away',
];

export type Delivery = Distribution['gears'][number];

/** Brings deployments and the repository to gears. Each crosses the network once for a host, and is copied from there. */
export class Supply {
  readonly #crew: Crew;
  readonly #lanes = Array.from({ length: HOSTS_AT_ONCE }, () => new Queue());
  readonly #laneByHost = new Map<string, Queue>();

  constructor(crew: Crew) {
    this.#crew = crew;
  }

  /** With `sound`, only those gears are trusted to have it right, and the others' copies are put right. */
  async deployment(gear: string, deployment: string, job: Job, sound?: Set<string>): Promise<Delivery> {
    const crew = this.#crew;
    const agent = hostName(crew.record, memberOf(crew.record, gear).host);
    const holds = ({ id, has }: GearReport): boolean => (sound ? sound.has(id) : has.includes(deployment));
    if (crew.says(gear, holds)) return { id: gear, agent, status: 'present', bytes: 0 };
    const receive = (sibling: string | null, terms: Terms): Promise<unknown> =>
      crew.askGear(gear, 'receive', { deployment, sibling, clean: sound !== undefined }, terms);
    const arrived = (): void => {
      crew.reports.get(gear)?.has.push(deployment);
      sound?.add(gear);
    };
    const bytes = await onGear(crew.record, gear, job, (terms) =>
      this.#onceForItsHost(
        gear,
        holds,
        arrived,
        (sibling) => receive(sibling, terms),
        async () => {
          let failure: unknown = notHeld(deployment, crew);
          for (const source of this.#sources(holds)) {
            try {
              return await splice(
                (stream, signal) => crew.askGear(source, 'offer', { deployment }, { stream, signal }),
                (stream, signal) => receive(null, { ...terms, stream, signal }),
                job.signal,
              );
            } catch (error) {
              failure = error;
              if (!hasCode(error, ...OF_THE_SOURCE)) break;
            }
          }
          throw failure;
        },
      ),
    );
    const how = bytes === undefined ? 'copied on its host' : `${formatSize(bytes)} sent`;
    job.report({ type: 'step', text: `${gearLabel(crew.record, gear)} Has ${shortId(deployment)}: ${how}` });
    return { id: gear, agent, status: bytes === undefined ? 'copied' : 'sent', bytes: bytes ?? 0 };
  }

  /**
   * Gives a gear every deployment that could be rolled back to, so that none lives on one host alone, and any whose
   * assets it may be asked for because other gears run it. Returns a message for each deployment that it could not get.
   */
  async history(gear: string, signal: AbortSignal): Promise<string[]> {
    const { record } = this.#crew;
    const needed = neededDeployments(record);
    const kept = record.deployments.filter(
      ({ id, error, served, has_assets }) =>
        error === null ||
        served !== null ||
        (has_assets && needed.includes(id)) ||
        spokenFor(record).includes(id),
    );
    // Whichever it must run is asked for again, and only then is a failure one.
    const failures: string[] = [];
    for (const { id } of kept.toSorted((a, b) => a.built - b.built))
      await this.#ifPossible(gear, id, signal, (text) => failures.push(text));
    return failures;
  }

  /** Gives a deployment to gears that are not to run it, for its assets. One that cannot take it stops no rollout. */
  async assets(gears: string[], deployment: string, job: Job): Promise<void> {
    const lacking = gears.filter((id) => !this.#crew.says(id, ({ has }) => has.includes(deployment)));
    if (lacking.length === 0) return;
    const text = `Distributing ${shortId(deployment)} to ${counted(lacking.length, 'other gear')}, for its assets`;
    job.report({ type: 'step', text });
    const warn = (failure: string): void => job.report({ type: 'notice', text: failure });
    await allEnded(lacking.map((gear) => this.#ifPossible(gear, deployment, job.signal, warn)));
  }

  /** Brings the conductor's own copy of the repository up to the newest that a gear has. */
  async ownRepository(signal: AbortSignal): Promise<void> {
    const crew = this.#crew;
    const copy = crew.seat.repository();
    const [newest] = [...crew.reports.values()].sort((a, b) => b.refs - a.refs);
    if (!newest || newest.refs <= copy.version) return;
    await splice(
      (stream, either) =>
        crew.askGear(newest.id, 'offer_git', {}, { stream, signal: either, timeoutMs: this.#patienceMs }),
      (stream, either) => copy.receive(stream, newest.refs, either),
      signal,
    );
    const branch = crew.record.settings.deployment_branch;
    if (branch) await copy.repository.setDefaultBranch(branch);
  }

  /** Brings a gear's copy up to the conductor's own. */
  async repository(gear: string, signal: AbortSignal): Promise<void> {
    const crew = this.#crew;
    const wanted = crew.seat.repository().version;
    const holds = ({ refs }: GearReport): boolean => refs >= wanted;
    if (crew.says(gear, holds)) return;
    await this.#onceForItsHost(
      gear,
      holds,
      () => Object.assign(crew.reports.get(gear) ?? {}, { refs: wanted }),
      (sibling) =>
        crew.askGear(gear, 'receive_git', { sibling, wanted }, { signal, timeoutMs: this.#patienceMs }),
      () => this.fromOwnRepository(gear, wanted, signal),
    );
  }

  fromOwnRepository(gear: string, wanted: number | string[], signal: AbortSignal): Promise<number> {
    const crew = this.#crew;
    const timeoutMs = this.#patienceMs;
    return splice(
      (stream, either) => crew.seat.repository().offer(stream, either),
      (stream, either) =>
        crew.askGear(gear, 'receive_git', { sibling: null, wanted }, { stream, signal: either, timeoutMs }),
      signal,
    );
  }

  async #ifPossible(
    gear: string,
    deployment: string,
    signal: AbortSignal,
    onFailure: (text: string) => void,
  ): Promise<void> {
    await this.deployment(gear, deployment, { signal, report: () => {} }).catch((error: unknown) => {
      signal.throwIfAborted();
      onFailure(
        `${gearLabel(this.#crew.record, gear)} Goes without ${shortId(deployment)}: ${firstLineOf(error)}`,
      );
    });
  }

  get #patienceMs(): number {
    return this.#crew.record.settings.step_timeout * 1000;
  }

  /** The head first. The others are looked for only if it will not do. */
  *#sources(holds: (report: GearReport) => boolean): Generator<string> {
    const crew = this.#crew;
    const { head, gears } = crew.record;
    const first = crew.says(head, holds) ? [head] : [];
    yield* first;
    const others = gears.filter(({ id }) => id !== head && crew.says(id, holds));
    for (const { id } of others.slice(0, MOST_SOURCES_TRIED - first.length)) yield id;
  }

  #laneOf(host: string): Queue {
    const lane =
      this.#laneByHost.get(host) ?? this.#lanes[this.#laneByHost.size % HOSTS_AT_ONCE] ?? new Queue();
    this.#laneByHost.set(host, lane);
    return lane;
  }

  /** Returns how many bytes were sent, or undefined if a gear on the same host had it. */
  async #onceForItsHost(
    gear: string,
    holds: (report: GearReport) => boolean,
    arrived: () => void,
    copy: (sibling: string) => Promise<unknown>,
    send: () => Promise<number>,
  ): Promise<number | undefined> {
    const crew = this.#crew;
    const { host } = memberOf(crew.record, gear);
    const sibling = (): string | undefined => crew.gearsOn(host).find((id) => crew.says(id, holds));
    const lane = this.#laneOf(host);
    const sendUnlessThere = async (): Promise<string | number> => {
      const outcome = sibling() ?? (await send());
      if (typeof outcome === 'number') arrived();
      return outcome;
    };
    const outcome = sibling() ?? (await lane.run(sendUnlessThere));
    if (typeof outcome === 'number') return outcome;
    const bytes = await copy(outcome).then(
      () => undefined,
      (error: unknown) => (hasCode(error, ...OF_THE_SOURCE) ? lane.run(send) : Promise.reject(error)),
    );
    arrived();
    return bytes;
  }
}

function notHeld(deployment: string, { record }: Crew): GearError {
  return new GearError(
    'deployment_not_found',
    `No gear of ${record.app} that can be reached has ${shortId(deployment)}.`,
    'Bring its agents back, or deploy it again.',
  );
}
