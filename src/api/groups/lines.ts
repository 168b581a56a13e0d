import { GearError } from '../../base/errors.ts';
import { type Job, unattended } from '../../base/progress.ts';
import { Turns } from '../../base/turns.ts';
import type { Stream } from './stored.ts';

type Parent = { id: string };

/** The work on one group takes turns, from before its app is made to after its ref has moved. */
export class Lines {
  readonly #lines = new Map<string, { turns: Turns; users: number }>();
  readonly #closed = new Set<string>();

  async take<T>(parent: Parent, stream: Stream, client: Job, work: (job: Job) => Promise<T>): Promise<T> {
    if (this.#closed.has(parent.id)) throw destroyed('The app');
    const key = keyOf(parent, stream);
    const line = this.#lines.get(key) ?? { turns: new Turns(), users: 0 };
    this.#lines.set(key, line);
    line.users++;
    try {
      return await line.turns.take('deploys', client, work);
    } finally {
      if (--line.users === 0) this.#lines.delete(key);
    }
  }

  /** For a removal, which waits for no build. */
  async seize<T>(parent: Parent, stream: Stream, work: () => Promise<T>): Promise<T> {
    await this.#lines.get(keyOf(parent, stream))?.turns.cancel(destroyed(`The group ${stream.name}`));
    return this.take(parent, stream, unattended(), work);
  }

  /** Ends the work on all of an app's groups, and lets no more begin until `reopen`. */
  async close({ id }: Parent): Promise<void> {
    this.#closed.add(id);
    const own = [...this.#lines].filter(([key]) => key.startsWith(`${id} `));
    await Promise.all(own.map(([, { turns }]) => turns.cancel(destroyed('The app'))));
  }

  reopen({ id }: Parent): void {
    this.#closed.delete(id);
  }
}

function keyOf({ id }: Parent, { kind, name }: Stream): string {
  return `${id} ${kind} ${name}`;
}

function destroyed(what: string): GearError {
  return new GearError('cancelled', `${what} is being destroyed.`, 'Create it again if you need it.');
}
