import { GearError } from './errors.ts';
import { Jobs } from './jobs.ts';
import type { Job } from './progress.ts';
import { Queue } from './queue.ts';

type Around = <T>(work: () => Promise<T>) => Promise<T>;

/**
 * The order in which things happen to an app. Deploys take turns from their build to their ref's move. Activations
 * take turns in a line of their own, so a rollback never waits for a build.
 */
export class Turns {
  readonly #around: Around;
  readonly #lines = { deploys: new Queue(), activations: new Queue() };
  readonly #changes = new Jobs();
  readonly #others = new Jobs();
  #step: string | undefined;

  /** Each turn is taken inside `around`. */
  constructor(around: Around = (work) => work()) {
    this.#around = around;
  }

  /** The latest step of the work under way. */
  get activity(): string | null {
    return this.#changes.busy ? (this.#step ?? 'Starting') : null;
  }

  take<T>(line: 'deploys' | 'activations', client: Job, work: (job: Job) => Promise<T>): Promise<T> {
    const queue = this.#lines[line];
    if (queue.busy)
      client.report({
        type: 'step',
        text: `Waiting for earlier work (${this.activity}); \`gear abort\` would end it`,
      });
    return this.ahead(client, (job) =>
      queue.run(() =>
        this.#around(() => {
          job.signal.throwIfAborted();
          return work(job);
        }),
      ),
    );
  }

  /** For the part of a deploy that needs no turn. It shows in the status and can be aborted all the same. */
  ahead<T>(client: Job, work: (job: Job) => Promise<T>): Promise<T> {
    if (!this.#changes.busy) this.#step = undefined;
    const report: Job['report'] = (event) => {
      if (event.type === 'step') this.#step = event.text;
      client.report(event);
    };
    return this.#changes.run(client.signal, (signal) => work({ report, signal }));
  }

  /** For work that changes no deployment, and so waits for nothing. */
  beside<T>(client: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.#others.run(client, work);
  }

  /** Cancels whatever has a turn or waits for one. Returns whether there was any. */
  async cancel(reason: GearError): Promise<boolean> {
    const { busy } = this.#changes;
    await this.#changes.cancel(reason);
    return busy;
  }

  async close(reason: GearError): Promise<void> {
    await Promise.all([this.#changes.close(reason), this.#others.close(reason)]);
  }
}

export function abortedByUser(): GearError {
  return new GearError('cancelled', 'It was ended by `gear abort`.', 'Run it again when you are ready.');
}
