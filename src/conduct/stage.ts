import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { formatAddress } from '../base/address.ts';
import { GearError, hasCode, messageOf } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { shortId } from '../content/manifest.ts';
import { type FleetRecord, hostName, memberOf } from '../gear/record.ts';
import type { Soundings } from '../protocol/router.ts';
import { faultOf, type Reports } from '../rollout/conformity.ts';
import type { Manner, Stage } from '../rollout/execute.ts';
import { journalOf } from '../rollout/transitions.ts';
import { gearLabel, onGear } from './gear-progress.ts';
import { logOf } from './logs.ts';
import { KEPT_LINES } from './removed-logs.ts';
import type { Session } from './session.ts';
import { Supply } from './supply.ts';

const PROBES_BEFORE_GIVING_UP = 3;

/** The steps of a rollout, as orders to real hosts and a real edge. */
export class LiveStage implements Stage {
  readonly supply: Supply;
  readonly #session: Session;
  #sounding: { gears: string[]; found: Promise<Soundings | undefined> } | undefined;

  constructor(session: Session) {
    this.#session = session;
    this.supply = new Supply(session.crew);
  }

  get record(): FleetRecord {
    return this.#session.record;
  }

  save(change: (draft: FleetRecord) => void): Promise<void> {
    return this.#session.save(change);
  }

  async observe(): Promise<Reports> {
    await this.#session.recallHosts();
    await this.#session.crew.observe();
    return this.#session.crew.reports;
  }

  async awaitAgents(failures: Map<string, GearError>, job: Job): Promise<boolean> {
    const { crew } = this.#session;
    await crew.observe();
    const hostOf = (gear: string): string => memberOf(this.record, gear).host;
    const present = [...failures].filter(([gear]) => !crew.absences.has(hostOf(gear)));
    // A gear whose own agent is there may have been waiting for a deployment from one that is not.
    if (!present.every(([, error]) => hasCode(error, 'agent_away', 'deployment_not_found'))) return false;
    const hosts = present.length > 0 ? crew.absences.keys() : [...failures.keys()].map(hostOf);
    return this.#session.awaitHosts([...new Set(hosts)], job);
  }

  async create(gear: string, job: Job): Promise<void> {
    const { crew, fence } = this.#session;
    crew.reports.set(
      gear,
      await onGear(this.record, gear, job, (terms) => crew.askGear(gear, 'create', { fence }, terms)),
    );
    await this.supply.repository(gear, job.signal);
    // A transfer that was cut short by an agent's restart is made again, or the gear could not roll back.
    const failures = await this.supply.history(gear, job.signal);
    if (failures.length === 0) return;
    await crew.observe();
    const lost = [...crew.absences.keys()].filter((host) => this.#session.hasLost(host));
    if (await this.#session.awaitHosts(lost, job)) return this.create(gear, job);
    for (const text of failures) job.report({ type: 'notice', text });
  }

  async converge(gear: string, manner: Manner, job: Job): Promise<void> {
    const { crew, fence } = this.#session;
    const { deployment } = memberOf(this.record, gear);
    const runs = deployment !== null && !this.record.stopped;
    if (runs && crew.reports.has(gear)) await this.supply.deployment(gear, deployment, job);
    const order = { fence, ...manner, afresh: manner.afresh && !this.#hasSwitched(gear) };
    crew.reports.set(
      gear,
      await onGear(this.record, gear, job, (terms) => crew.askGear(gear, 'converge', order, terms)),
    );
    if (runs)
      job.report({ type: 'step', text: `${gearLabel(this.record, gear)} Runs ${shortId(deployment)}` });
  }

  async drain(gear: string, forGood: boolean): Promise<void> {
    // A gear that is to be recreated cuts its streams anyway, so they are not waited for.
    await this.#session.crew.seat.edge.drain(
      gear,
      this.record.settings.drain_timeout * 1000,
      forGood ? 'final' : 'urgent',
    );
  }

  async admit(gear: string): Promise<void> {
    const { address, out } = memberOf(this.record, gear);
    if (out !== null || address === null) return;
    // One probe that goes unanswered may only mean a busy host.
    for (let tries = 0; tries < PROBES_BEFORE_GIVING_UP; tries++)
      if ((await this.#sound(gear))?.[gear] !== 'unreachable') return;
    throw new GearError(
      'unreachable',
      `The edge cannot reach it at ${formatAddress(address)}.`,
      "Open the host's ports 32000 to 32767 to the director, or start its agent with --advertise and the address that the director should use.",
    );
  }

  /** It never fails: an agent removes by itself any gear that the record has dropped. */
  async remove(gear: string, job: Job): Promise<void> {
    const session = this.#session;
    const { host } = memberOf(this.record, gear);
    try {
      await this.#remove(gear, job).catch(async (error: unknown) => {
        if (!session.hasLost(host) || !(await session.awaitHosts([host], job))) throw error;
        await this.#remove(gear, job);
      });
    } catch (error) {
      this.#warn(
        gear,
        `Left for its agent to remove, which keeps any data in retired/. ${messageOf(error)}`,
        job,
      );
    }
    session.crew.reports.delete(gear);
  }

  async #remove(gear: string, job: Job): Promise<void> {
    const { crew, fence, record } = this.#session;
    const { host } = memberOf(record, gear);
    const agent = hostName(record, host);
    const copyLog = async (): Promise<void> => {
      // An agent that conducts has its own gears' logs already.
      if (host === crew.seat.id) return;
      await crew.seat.removedLogs
        .keep({ id: gear, agent }, logOf(crew, host, gear, KEPT_LINES, job.signal))
        .catch((error: unknown) => this.#warn(gear, `Its log could not be copied. ${messageOf(error)}`, job));
    };
    const last = crew.reports.get(gear);
    if (last?.notice && !last.up && !record.stopped && !record.rollout?.error)
      this.#warn(gear, `It was down: ${last.notice.text}`, job);
    // An agent of an earlier release deletes the log with the gear. Others still have it afterwards, to its last line.
    const agentKeepsLog = crew.surveys.get(host)?.removed_gears !== undefined;
    if (!agentKeepsLog && crew.reports.has(gear)) await copyLog();
    const { data } = await onGear(record, gear, job, (terms) =>
      crew.askGear(gear, 'remove', { fence }, terms),
    );
    if (data !== null)
      this.#warn(gear, `Its data directory was not empty, and is kept on ${agent} as ${data}`, job);
    if (agentKeepsLog) await copyLog();
    if (record.rollout?.error)
      job.report({
        type: 'step',
        text: `${gearLabel(record, gear)} Removed. See its log: gear logs -a ${record.app}`,
      });
  }

  #warn(gear: string, text: string, { report }: Job): void {
    report({ type: 'notice', text: `${gearLabel(this.record, gear)} ${text}` });
  }

  /** Whether a gear runs what this rollout brings, and did not before: it did its step, and the answer was lost. */
  #hasSwitched(gear: string): boolean {
    const { record, crew } = this.#session;
    const member = memberOf(record, gear);
    const { before } = journalOf(record);
    const old = before.gears.find(({ id }) => id === gear);
    const changes =
      old?.deployment !== member.deployment ||
      (before.env !== null && !isDeepStrictEqual(before.env, record.env));
    return changes && !old?.out && crew.says(gear, (report) => !faultOf(record, member, report));
  }

  /** The edge's answer tells of every gear, so those of one step share a question. */
  #sound(gear: string): Promise<Soundings | undefined> {
    const gears: string[] = [];
    this.#sounding ??= {
      gears,
      found: setImmediate().then(() => {
        this.#sounding = undefined;
        return this.#session.crew.seat.edge.sound(gears);
      }),
    };
    this.#sounding.gears.push(gear);
    return this.#sounding.found;
  }
}
