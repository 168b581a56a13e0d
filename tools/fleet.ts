import { Sandbox, succeeded } from './sandbox.ts';

/** A real director and real agents, each in a temporary home of its own. The agents are named web1, web2 and so on. */
export class Fleet {
  readonly director = new Sandbox();
  readonly agents: Sandbox[];

  constructor(agents: number) {
    this.director.daemon = 'director';
    this.agents = Array.from({ length: agents }, () => new Sandbox());
  }

  get all(): Sandbox[] {
    return [this.director, ...this.agents];
  }

  get url(): string {
    return `http://${this.director.host}:${this.director.apiPort}`;
  }

  async start(): Promise<void> {
    await this.director.startAgent();
    const token = await this.joinToken();
    await Promise.all(this.agents.map((agent) => this.join(agent, token)));
  }

  async joinToken(): Promise<string> {
    return succeeded(await this.director.gear(['token', 'create', '--scope', 'agent'])).stdout;
  }

  nameOf(agent: Sandbox): string {
    return `web${this.agents.indexOf(agent) + 1}`;
  }

  /** An agent that has joined before needs no token. */
  async join(agent: Sandbox, token?: string, ...flags: string[]): Promise<void> {
    agent.env.GEAR_JOIN_TOKEN = token;
    await agent.startAgent('--name', this.nameOf(agent), '--join', this.url, ...flags);
  }

  async close(): Promise<void> {
    const closed = await Promise.allSettled(this.all.map((sandbox) => sandbox.close()));
    for (const outcome of closed) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
