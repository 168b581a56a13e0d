import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { GearError, hasCode } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { Queue } from '../base/queue.ts';
import { sleep } from '../base/time.ts';
import { abortedByUser } from '../base/turns.ts';
import { type FleetHost, type FleetRecord, newKey, outOfRotation } from '../gear/record.ts';
import { ask, type Line } from '../protocol/line.ts';
import { APP_ORDERS, type Fence } from '../protocol/orders.ts';
import { listed } from '../rollout/describe.ts';
import { courier } from './courier.ts';
import { BRIEF_MS, Crew } from './crew.ts';
import { DIRECTOR, type Seat } from './seat.ts';

/**
 * The right to change an app. A conductor holds each of the app's hosts that it can reach, which keeps any other
 * out, and claims a term that is greater than all before, under which the hosts refuse an earlier conductor's orders.
 * It needs most of the hosts, so that two conductors which cannot see each other do not both go ahead.
 */
export class Session {
  readonly crew: Crew;
  readonly fence: Fence;
  /** Aborts when anyone asks for that, here or at another daemon. */
  readonly aborted: AbortController;
  readonly #ended: AbortController;
  readonly #saves = new Queue();
  #serial = 0;

  /** With `minority`, the director goes ahead with however few hosts there are. */
  static async open(seat: Seat, minority: boolean, { report, signal }: Job): Promise<Session> {
    for (let tries = 0; ; tries++) {
      const [holder, ended, aborted] = [randomUUID(), new AbortController(), new AbortController()];
      let crew: Crew | undefined;
      const enter = (host: FleetHost, line: Line): Promise<void> =>
        hold(seat, line, holder, ended.signal, aborted, (error) => crew?.lose(host.id, error));
      try {
        crew = await Crew.muster(seat, { enter });
        const busy = [...crew.absences.values()].find(({ code }) => code === 'busy');
        if (!busy) return await new Session(crew, holder, ended, aborted).#claim(minority);
        if (tries === 0)
          report({ type: 'step', text: `${busy.message} Waiting; \`gear abort\` would end that` });
      } catch (error) {
        ended.abort();
        throw error;
      }
      // Each lets go of all, so two that hold half each do not wait for each other.
      ended.abort();
      await sleep(100 + Math.random() * 400, signal);
    }
  }

  private constructor(crew: Crew, holder: string, ended: AbortController, aborted: AbortController) {
    const terms = [...crew.surveys.values()].map(({ term }) => term);
    this.crew = crew;
    this.fence = { holder, term: Math.max(crew.record.stamp.term, ...terms) + 1 };
    this.#ended = ended;
    this.aborted = aborted;
  }

  get record(): FleetRecord {
    return this.crew.record;
  }

  /** Holds a host that has no gear of the app yet. */
  async enlist(host: FleetHost): Promise<void> {
    const { crew, fence } = this;
    if (!crew.surveys.has(host.id)) await crew.call(host);
    await crew.ask(host.id, 'claim', { fence }, { timeoutMs: BRIEF_MS });
  }

  /** Changes the record on every host that is held, and then here. A host that fails counts as away from then on. */
  save(change: (draft: FleetRecord) => void): Promise<void> {
    return this.#saves.run(async () => {
      const { crew, fence } = this;
      const { seat, record: before } = crew;
      if (this.#ended.signal.aborted || seat.record.stamp.term > fence.term) throw interrupted(before);
      const record = structuredClone(before);
      change(record);
      takeAddresses(record, crew);
      const hosts = new Set(record.hosts.map(({ id }) => id));
      // A host that leaves knows the key by which the others take each other's orders.
      if (before.hosts.some(({ id }) => !hosts.has(id))) record.keys.peer = newKey();
      record.stamp = { term: fence.term, serial: ++this.#serial, by: seat.id };
      if (!isDeepStrictEqual(outOfRotation(record), outOfRotation(before)))
        record.rotated = [fence.term, this.#serial];
      await this.#tellAll(courier(crew, fence, record));
      const deposed = [...crew.absences.values()].some(({ code }) => code === 'stale_conductor');
      // The director sees a rollout through on the hosts that it has left, since it is their edge.
      const enough = seat.id === DIRECTOR ? crew.surveys.size > 0 : hasQuorum(crew);
      const refusal = [...crew.absences.values()].find(
        ({ code }) => code === 'app_exists' || code === 'no_space',
      );
      if (deposed || !enough) throw (deposed ? undefined : refusal) ?? interrupted(before);
      crew.record = record;
      await seat.keep(record);
    });
  }

  /** Lets go of the hosts. A rollout that is unfinished stays in the record, for the next conductor. */
  close(): void {
    this.#ended.abort();
  }

  async #claim(minority: boolean): Promise<this> {
    const { crew, fence } = this;
    const check = (): void => {
      const director = crew.seat.id === DIRECTOR;
      if (hasQuorum(crew) || (director && minority)) return;
      const { app, hosts } = crew.record;
      const absent = hosts.filter(({ id }) => !crew.surveys.has(id));
      const why = absent.map(({ id }) => crew.absences.get(id)?.message ?? '');
      throw new GearError(
        'no_quorum',
        `Only ${hosts.length - absent.length} of the ${hosts.length} hosts of ${app} can be reached, and the others may be taking orders from someone else. ${listed(why).replaceAll('., ', '. ')}`,
        director
          ? 'Bring them back, or remove one that is lost for good: gear agents remove NAME. A rollout can also be given --disable-missing.'
          : "Give the command to the director, or check that this agent can reach the others' --listen addresses.",
      );
    };
    check();
    await this.#tellAll((host) => crew.ask(host, 'claim', { fence }, { timeoutMs: BRIEF_MS }));
    check();
    return this;
  }

  async #tellAll(tell: (host: string) => Promise<unknown>): Promise<void> {
    const { crew } = this;
    await Promise.all(
      [...crew.surveys.keys()].map((host) => tell(host).catch((error: unknown) => crew.lose(host, error))),
    );
  }
}

/** The director wins a tie, so an app on two hosts can do without either. */
export function hasQuorum({ seat, record, surveys }: Crew): boolean {
  const present = record.hosts.filter(({ id }) => surveys.has(id)).length;
  return 2 * present + (seat.id === DIRECTOR ? 1 : 0) > record.hosts.length;
}

/** Where hosts and gears are is theirs to say. */
export function takeAddresses(record: FleetRecord, { surveys, reports }: Crew): void {
  for (const host of record.hosts) {
    const { name, url, pin } = surveys.get(host.id) ?? host;
    Object.assign(host, { name, url, pin });
    if (pin === undefined) delete host.pin;
  }
  for (const member of record.gears) member.address = reports.get(member.id)?.address ?? member.address;
}

function hold(
  seat: Seat,
  line: Line,
  holder: string,
  until: AbortSignal,
  aborted: AbortController,
  onLost: (error: unknown) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    ask(
      APP_ORDERS,
      line,
      'hold',
      { fleet: seat.record.id, holder, name: seat.name },
      {
        signal: until,
        report({ type }) {
          if (type === 'held') resolve();
          if (type === 'abort') aborted.abort(abortedByUser());
        },
      },
    ).catch((error: unknown) => {
      reject(error);
      if (!hasCode(error, 'busy')) onLost(error);
    });
  });
}

function interrupted({ app }: FleetRecord): GearError {
  return new GearError(
    'rollout_interrupted',
    `This daemon has stopped conducting ${app}: it is shutting down, or has lost the app's hosts.`,
    `A rollout that had begun is finished by the next conductor. Follow it with: gear watch -a ${app}`,
  );
}
