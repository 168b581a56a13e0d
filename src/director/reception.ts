import type { z } from 'zod';
import type { Tokens } from '../api/tokens.ts';
import { GearError, hasCode, messageOf } from '../base/errors.ts';
import { log, logFailure } from '../base/log.ts';
import { BRIEF_MS } from '../conduct/crew.ts';
import { type FleetHost, type FleetRecord, hasHost, isNewer, withoutSecrets } from '../gear/record.ts';
import type { Doorkeeper } from '../protocol/handshake.ts';
import { ask, type Obey, obeying } from '../protocol/line.ts';
import { Link } from '../protocol/link.ts';
import { AGENT_ORDERS, APP_ORDERS, HOST_ORDERS, type SharedToken } from '../protocol/orders.ts';
import type { Agents, Proof } from './agents.ts';
import type { Apps } from './apps.ts';
import type { Roster } from './roster.ts';

/** Takes agents' links and what they say on them. Where an agent knows better than the director, the agent wins. */
export class Reception {
  readonly #agents: Agents;
  readonly #apps: Apps;
  readonly #roster: Roster;
  readonly #tokens: Tokens;

  constructor(agents: Agents, apps: Apps, roster: Roster, tokens: Tokens) {
    this.#agents = agents;
    this.#apps = apps;
    this.#roster = roster;
    this.#tokens = tokens;
  }

  readonly doorkeeper: Doorkeeper = (request) => {
    const proof = this.#agents.authenticate(request);
    return (socket) => {
      const visitor: { agent?: FleetHost } = {};
      const link: Link = new Link(
        socket,
        false,
        () => `the agent ${visitor.agent?.name ?? 'that was joining'}`,
        this.#ordersOf(visitor, proof, () => link),
      );
      setTimeout(() => visitor.agent ?? link.close(), BRIEF_MS).unref();
    };
  };

  shareTokens(agent: FleetHost): Promise<void> {
    return this.#tell(agent, 'trust', { tokens: this.#tokens.shared() }, BRIEF_MS);
  }

  destroyOn(agent: FleetHost, fleet: string): Promise<void> {
    return this.#tell(agent, 'destroy', { fleet });
  }

  /** Shows a host that it is no longer one of an app's. */
  dismiss(agent: FleetHost, record: FleetRecord): Promise<void> {
    return this.#tell(agent, 'learn', { record: withoutSecrets(record) }, BRIEF_MS);
  }

  /** It never fails. An agent that is away is told the same when it joins. */
  async #tell<Name extends keyof typeof HOST_ORDERS>(
    agent: FleetHost,
    name: Name,
    body: z.input<(typeof HOST_ORDERS)[Name]['body']>,
    timeoutMs?: number,
  ): Promise<void> {
    const link = this.#agents.link(agent.id);
    if (!link) return;
    await ask(HOST_ORDERS, link.line, name, body, { timeoutMs }).catch(
      (error: unknown) => link.lost.aborted || logFailure(`The order ${name} to ${agent.name}`)(error),
    );
  }

  #ordersOf(visitor: { agent?: FleetHost }, proof: Proof, link: () => Link): Obey {
    const joined = (): FleetHost => {
      if (visitor.agent) return visitor.agent;
      throw new GearError('forbidden', 'The agent has not joined.', 'Send the order join first.');
    };
    return obeying(AGENT_ORDERS, {
      join: async ({ records, tokens, own_apps, ...applicant }) => {
        if (visitor.agent)
          throw new GearError('forbidden', 'The agent has joined already.', 'Open a new link.');
        await this.#agents.enrol(applicant, proof);
        visitor.agent = applicant;
        this.#agents.ownApps.set(applicant.id, own_apps);
        this.#agents.connect(applicant, link());
        const refusals: Record<string, string> = {};
        for (const record of records) Object.assign(refusals, await this.#hear(applicant, record, tokens));
        await this.shareTokens(applicant);
        for (const { seat, conductor } of this.#apps.all)
          if (hasHost(seat.record, applicant.id)) conductor.tender.soon(true);
        return refusals;
      },
      changed: async ({ fleet, record }) => {
        const agent = joined();
        const refusals = record ? await this.#hear(agent, record, []) : {};
        const app = this.#apps.withId(fleet);
        if (app && hasHost(app.seat.record, agent.id)) app.conductor.tender.soon();
        return refusals;
      },
      own_apps: ({ names }) => void this.#agents.ownApps.set(joined().id, names),
      relay: async ({ host, name, body, stream }, call) => {
        const record = this.#apps.withId(body.fleet)?.seat.record;
        const target = record?.hosts.find(({ id }) => id === host);
        if (!record || !target || !hasHost(record, joined().id) || !Object.hasOwn(APP_ORDERS, name))
          throw new GearError(
            'forbidden',
            'Orders are passed on only between the hosts of one app.',
            'Give the command to the director.',
          );
        const line = await this.#agents.line(target);
        // A lost link ends an order as it would without the director between: an activation goes on.
        const calledOff = new AbortController();
        call.signal.addEventListener('abort', () => {
          if (name !== 'converge' || !hasCode(call.signal.reason, 'agent_away'))
            calledOff.abort(call.signal.reason);
        });
        call.signal.throwIfAborted();
        return line(name, body, {
          signal: calledOff.signal,
          report: call.report,
          stream: stream ? call.stream : undefined,
        });
      },
    });
  }

  /** Compares an agent's record with the director's own. A failure keeps neither the agent nor its other apps out. */
  async #hear(agent: FleetHost, record: FleetRecord, tokens: SharedToken[]): Promise<Record<string, string>> {
    const known = this.#apps.withId(record.id);
    try {
      if (this.#roster.value.destroyed.includes(record.id)) {
        void this.destroyOn(agent, record.id);
      } else if (known) {
        await known.ready;
        const own = known.seat.record;
        if (hasHost(own, agent.id) && record.app === own.app) await known.seat.keep(record);
        // Its gears were replaced while it was away, so no conductor would ever tell it.
        if (!hasHost(own, agent.id) && isNewer(own.stamp, record.stamp)) await this.dismiss(agent, own);
      } else if (hasHost(record, agent.id)) {
        await this.#apps.add(record);
        await this.#tokens.restore(tokens.filter(({ app }) => app === record.app));
        log(`Learnt of the app ${record.app} from ${agent.name}.`);
      }
    } catch (error) {
      if (!known) return { [record.id]: messageOf(error) };
      logFailure(`Hearing of ${record.app} from ${agent.name}`)(error);
    }
    return {};
  }
}
