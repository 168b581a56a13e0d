import type { Tokens } from '../api/tokens.ts';
import { GearError, hasCode, messageOf } from '../base/errors.ts';
import { log, logFailure } from '../base/log.ts';
import { BRIEF_MS } from '../conduct/crew.ts';
import { type FleetHost, type FleetRecord, isNewer, newKey } from '../gear/record.ts';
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

  /** Returns once the agent has them, or has failed to take them. One that is away gets them when it joins. */
  async shareTokens({ id, name }: FleetHost): Promise<void> {
    const link = this.#agents.link(id);
    if (!link) return;
    await ask(
      HOST_ORDERS,
      link.line,
      'trust',
      { tokens: this.#tokens.shared() },
      { timeoutMs: BRIEF_MS },
    ).catch((error: unknown) => link.lost.aborted || logFailure(`Telling ${name} of the tokens`)(error));
  }

  /** One that is away does this when it joins. */
  async destroyOn({ id, name }: FleetHost, fleet: string): Promise<void> {
    const link = this.#agents.link(id);
    if (!link) return;
    await ask(HOST_ORDERS, link.line, 'destroy', { fleet }, {}).catch(
      (error: unknown) => link.lost.aborted || logFailure(`Destroying an app on ${name}`)(error),
    );
  }

  #ordersOf(visitor: { agent?: FleetHost }, proof: Proof, link: () => Link): Obey {
    const joined = (): FleetHost => {
      if (visitor.agent) return visitor.agent;
      throw new GearError('forbidden', 'The agent has not joined.', 'Send the order join first.');
    };
    return obeying(AGENT_ORDERS, {
      join: async ({ records, tokens, ...applicant }) => {
        if (visitor.agent)
          throw new GearError('forbidden', 'The agent has joined already.', 'Open a new link.');
        await this.#agents.enrol(applicant, proof);
        visitor.agent = applicant;
        this.#agents.connect(applicant, link());
        for (const record of records) await this.#hear(applicant, record, tokens);
        await this.shareTokens(applicant);
        for (const { seat, conductor } of this.#apps.all)
          if (isHost(seat.record, applicant.id)) conductor.tender.soon(true);
      },
      changed: async ({ fleet, record }) => {
        const agent = joined();
        if (record) await this.#hear(agent, record, []);
        const app = this.#apps.withId(fleet);
        if (app && isHost(app.seat.record, agent.id)) app.conductor.tender.soon();
      },
      relay: async ({ host, name, body, stream }, call) => {
        const record = this.#apps.withId(body.fleet)?.seat.record;
        const target = record?.hosts.find(({ id }) => id === host);
        if (!record || !target || !isHost(record, joined().id) || !Object.hasOwn(APP_ORDERS, name))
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
  async #hear(agent: FleetHost, record: FleetRecord, tokens: SharedToken[]): Promise<void> {
    const known = this.#apps.withId(record.id);
    try {
      if (this.#roster.value.destroyed.includes(record.id)) {
        void this.destroyOn(agent, record.id);
      } else if (known) {
        await known.ready;
        const own = known.seat.record;
        if (isHost(own, agent.id) && record.app === own.app) await known.seat.keep(record);
        // Its gears were replaced while it was away, so no conductor would ever tell it.
        const link =
          isHost(own, agent.id) || !isNewer(own.stamp, record.stamp)
            ? undefined
            : this.#agents.link(agent.id);
        if (link)
          await ask(HOST_ORDERS, link.line, 'learn', { record: stripped(own) }, { timeoutMs: BRIEF_MS });
      } else if (isHost(record, agent.id)) {
        await this.#apps.add(record);
        await this.#tokens.restore(tokens.filter(({ app }) => app === record.app));
        log(`Learnt of the app ${record.app} from ${agent.name}.`);
      }
    } catch (error) {
      log(`The app ${record.app} on ${agent.name} is left as it is: ${messageOf(error)}`);
    }
  }
}

function isHost({ hosts }: FleetRecord, agent: string): boolean {
  return hosts.some(({ id }) => id === agent);
}

/** A host that is no longer the app's needs only to see that its gears are not listed. */
function stripped(record: FleetRecord): FleetRecord {
  return { ...record, env: {}, secret_token: '', keys: { edge: newKey(), peer: newKey() }, rollout: null };
}
