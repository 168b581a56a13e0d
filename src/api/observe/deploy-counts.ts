import type { DeployEnded } from '../audit.ts';

export interface DeployCount {
  labels: { app: string; action: string; outcome: 'succeeded' | 'failed' };
  count: number;
  seconds: number;
  latest: Date;
}

/** The deploys that have ended since the daemon started. */
export class DeployCounts {
  readonly #counts = new Map<string, DeployCount>();

  get all(): DeployCount[] {
    return [...this.#counts.values()];
  }

  add({ app, action, error, seconds, at }: DeployEnded): void {
    const labels = { app, action, outcome: error ? 'failed' : 'succeeded' } as const;
    const key = Object.values(labels).join();
    const before = this.#counts.get(key) ?? { count: 0, seconds: 0 };
    this.#counts.set(key, {
      labels,
      count: before.count + 1,
      seconds: before.seconds + seconds,
      latest: new Date(at),
    });
  }

  forget(app: string): void {
    for (const [key, { labels }] of this.#counts) if (labels.app === app) this.#counts.delete(key);
  }
}
