import { GearError, hasCode, messageOf } from '../../base/errors.ts';
import { sinceBoot } from '../../base/time.ts';
import { BRIEF_MS } from '../../conduct/crew.ts';
import type { FleetHost, FleetRecord } from '../../gear/record.ts';
import { dial, PEER_PATH } from '../../protocol/handshake.ts';
import { incompatible, type Line } from '../../protocol/line.ts';
import { Link } from '../../protocol/link.ts';
import { PEER_NAME } from '../../protocol/trust.ts';

const RELAY_FOR_MS = 30_000;

/** An agent's ways to the other hosts of its apps: a link of its own, or where it has none, through the director. */
export class Peers {
  readonly #director: () => Link | undefined;
  readonly #allowPlainText: boolean;
  readonly #links = new Map<string, Promise<Link>>();
  readonly #failedAt = new Map<string, number>();
  #closed = false;

  constructor(director: () => Link | undefined, allowPlainText: boolean) {
    this.#director = director;
    this.#allowPlainText = allowPlainText;
  }

  async line(record: FleetRecord, host: FleetHost): Promise<Line> {
    const key = [host.id, host.url, host.pin, record.id, record.keys.peer].join(' ');
    const lately = sinceBoot() - (this.#failedAt.get(key) ?? -Infinity) < RELAY_FOR_MS;
    try {
      if (!lately || !this.#director()) return (await this.#linkTo(key, record, host)).line;
    } catch (error) {
      this.#failedAt.set(key, sinceBoot());
      if (!this.#director())
        throw new GearError(
          'agent_away',
          `The agent ${host.name} is away. ${messageOf(error)}`,
          'Check that it runs, and that its --listen can be reached from here.',
        );
    }
    return (name, body, terms) =>
      this.#director()?.line(
        'relay',
        { host: host.id, name, body, stream: terms.stream !== undefined },
        terms,
      ) ??
      Promise.reject(
        new GearError('agent_away', `The director, the only way to ${host.name}, is gone.`, 'Try again.'),
      );
  }

  /** A director passes on only the orders that its own release has. False while there is none. */
  async refusesToRelay(host: string, name: string, fleet: string): Promise<boolean> {
    const order = { host, name, body: { fleet }, stream: false };
    const answer = await this.#director()
      ?.line('relay', order, { timeoutMs: BRIEF_MS })
      .catch((error: unknown) => error);
    return hasCode(answer, 'forbidden', 'incompatible');
  }

  close(): void {
    this.#closed = true;
    for (const link of this.#links.values()) link.then((open) => open.close()).catch(() => {});
  }

  #linkTo(key: string, record: FleetRecord, host: FleetHost): Promise<Link> {
    if (this.#closed) throw new Error('This agent is stopping.');
    const known = this.#links.get(key);
    if (known) return known;
    const forget = (): void => void this.#links.delete(key);
    const refuse = (): Promise<never> => Promise.reject(incompatible('No orders are taken on this link.'));
    const link = dial(
      host.pin ? host.url.replace(/^http:/, 'https:') : host.url,
      `${PEER_PATH}/${host.id}/${record.id}`,
      { Authorization: `Bearer ${record.keys.peer}` },
      (socket) => {
        const open = new Link(socket, true, () => `the agent ${host.name}`, refuse);
        open.lost.addEventListener('abort', forget);
        return open;
      },
      { pin: host.pin, servername: host.pin && PEER_NAME, allowPlainText: this.#allowPlainText },
    );
    this.#links.set(key, link);
    link.catch(forget);
    return link;
  }
}
