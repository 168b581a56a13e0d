import { byName } from '../api/lookup.ts';
import type { AgentOperations } from '../api/operations.ts';
import type { AgentView } from '../api/views.ts';
import { GearError, toGearError } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { didYouMean, quoted } from '../base/text.ts';
import { type FleetHost, hasHost } from '../gear/record.ts';
import type { Agents } from './agents.ts';
import type { Apps } from './apps.ts';

/** The commands about a director's agents. */
export class AgentCommands implements AgentOperations {
  readonly #agents: Agents;
  readonly #apps: Apps;

  constructor(agents: Agents, apps: Apps) {
    this.#agents = agents;
    this.#apps = apps;
  }

  /** With the hosts that only the apps' records tell of, after the director has lost its home. */
  list(): AgentView[] {
    const counts = this.#apps.gearsByAgent;
    const enrolled = new Map(this.#agents.enrolled.map((agent) => [agent.id, agent]));
    const hosts = new Map(
      [...this.#apps.records.flatMap((record) => record.hosts), ...enrolled.values()].map((host) => [
        host.id,
        host,
      ]),
    );
    const viewOf = ({ id, name, url }: FleetHost): AgentView => ({
      id,
      name,
      connected: this.#agents.link(id) !== undefined,
      revoked: Boolean(enrolled.get(id)?.barred_tokens),
      url,
      platform: enrolled.get(id)?.platform ?? null,
      gears: counts.get(id) ?? 0,
      joined_at: enrolled.get(id)?.joined_at ?? null,
      since: this.#agents.since(id),
    });
    return [...hosts.values()].map(viewOf).sort(byName);
  }

  revoke(name: string): Promise<void> {
    return this.#agents.revoke(this.#named(name), false);
  }

  async remove(name: string, job: Job): Promise<void> {
    const agent = this.#named(name);
    await this.#agents.gathered();
    const failures: GearError[] = [];
    for (const { conductor } of this.#apps.all.filter(({ seat }) => hasHost(seat.record, agent.id))) {
      await conductor.gears.evacuate(agent.id, job).catch((cause: unknown) => {
        const { code, message, hint } = toGearError(cause);
        const next = `Then run this again. To end its credential meanwhile: gear agents revoke ${agent.name}`;
        failures.push(
          new GearError(
            code,
            `${conductor.name} still has gears on ${agent.name}: ${message}`,
            `${hint}\n${next}`,
          ),
        );
      });
    }
    if (failures[0]) throw failures[0];
    await this.#agents.revoke(agent, true);
  }

  #named(name: string): AgentView {
    const agents = this.list();
    const [found, another] = agents.filter((agent) => agent.name === name || agent.id === name);
    if (found && another)
      throw new GearError(
        'ambiguous_id',
        `The agents ${found.id} and ${another.id} have that name.`,
        'Give the id.',
      );
    if (found) return found;
    const hint = `${didYouMean(
      name,
      agents.map((agent) => agent.name),
    )}List them with: gear agents`;
    throw new GearError('agent_not_found', `There is no agent ${quoted(name)}.`, hint);
  }
}
