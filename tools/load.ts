import { Agent } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { send } from './http.ts';

const MOST_REQUESTS = 500_000;
const MOST_MS = 8 * 60_000;
const REQUEST_TIMEOUT_MS = 60_000;

/**
 * Steady GET and POST load on `/orders/<id>`, over kept-alive connections to loopback. It retries nothing: a
 * request is served only if the answer is 200 and echoes its id and its body.
 */
export class Load {
  readonly served: string[] = [];
  readonly failures: string[] = [];
  /** How many requests each version of the app has answered. */
  readonly versions = new Map<string, number>();
  readonly #port: number;
  readonly #host: string;
  readonly #connections: Promise<void>[];
  readonly #deadline = performance.now() + MOST_MS;
  #sent = 0;
  #stopping = false;

  constructor(port: number, host: string, connections = 32) {
    this.#port = port;
    this.#host = host;
    this.#connections = Array.from({ length: connections }, (_, index) => this.#keepBusy(index));
  }

  /** Resolves once `version` has answered another `count` requests. */
  async reaches(version: string, count = 1): Promise<void> {
    const wanted = (this.versions.get(version) ?? 0) + count;
    while ((this.versions.get(version) ?? 0) < wanted) {
      if (!this.#going)
        throw new Error(`${version} did not answer. Failures: ${this.failures.slice(0, 5).join('; ')}`);
      await setTimeout(10);
    }
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    await Promise.all(this.#connections);
  }

  get #going(): boolean {
    return !this.#stopping && this.#sent < MOST_REQUESTS && performance.now() < this.#deadline;
  }

  async #keepBusy(index: number): Promise<void> {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    // Spread out, so that at any moment some request is just starting and another just ending.
    await setTimeout(index * 9);
    for (let turn = index; this.#going; turn++) {
      const method = turn % 2 ? 'POST' : 'GET';
      const id = String(this.#sent++);
      try {
        await this.#order(agent, method, id);
        this.served.push(id);
      } catch (error) {
        this.failures.push(`${method} ${id}: ${String(error)}`);
        await setTimeout(20);
      }
    }
    agent.destroy();
  }

  async #order(agent: Agent, method: string, id: string): Promise<void> {
    const body = method === 'POST' ? `order ${id}` : '';
    const headers = { Host: this.#host, 'Content-Type': 'text/plain' };
    const signal = AbortSignal.timeout(REQUEST_TIMEOUT_MS);
    const answer = await send({
      port: this.#port,
      path: `/orders/${id}`,
      method,
      headers,
      body,
      agent,
      signal,
    });
    if (answer.status !== 200) throw new Error(`status ${answer.status}`);
    const echo = JSON.parse(answer.body) as { version: string; id: string; body: string };
    if (echo.id !== id || echo.body !== body) throw new Error(`wrong answer ${answer.body}`);
    this.versions.set(echo.version, (this.versions.get(echo.version) ?? 0) + 1);
  }
}
