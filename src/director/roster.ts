import { z } from 'zod';
import { writeJson } from '../base/files.ts';
import { Queue } from '../base/queue.ts';
import { readStored } from '../base/stored.ts';
import { idSchema } from '../gear/state.ts';

const FORMAT = 1;

const agentSchema = z.object({
  id: idSchema,
  name: z.string(),
  url: z.string(),
  platform: z.string(),
  joined_at: z.string(),
  /** Of its credential. */
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
  /** Once it is revoked, the join tokens that there were then. It comes back only with a later one. */
  barred_tokens: z.array(z.string()).nullable(),
  removed: z.boolean(),
});

const schema = z.object({
  agents: z.array(agentSchema),
  /** The ids of destroyed apps, so that an agent that was away does not bring one back. */
  destroyed: z.array(idSchema),
});

export type Enrolled = z.output<typeof agentSchema>;
type Stored = z.output<typeof schema>;

interface Pending {
  edit(draft: Stored): void;
  resolve(): void;
  reject(error: unknown): void;
}

/** What a director stores besides its apps and its tokens. */
export class Roster {
  readonly #path: string;
  readonly #writes = new Queue();
  readonly #pending: Pending[] = [];
  #value: Stored;
  #byCredential: Map<string, Enrolled> | undefined;

  constructor(path: string) {
    this.#path = path;
    this.#value = readStored(path, FORMAT, schema) ?? { agents: [], destroyed: [] };
  }

  get value(): Readonly<Stored> {
    return this.#value;
  }

  /** How long this takes can tell only of hashes, from which no credential follows. */
  withCredential(sha256: string): Enrolled | undefined {
    this.#byCredential ??= new Map(this.#value.agents.map((agent) => [agent.sha256, agent]));
    return this.#byCredential.get(sha256);
  }

  /** Whether a change is on its way to the disk, so that `value` is not the last word. */
  get changing(): boolean {
    return this.#writes.busy;
  }

  /**
   * `edit` may refuse by throwing, before it has touched the draft. If the result cannot be written, nothing changes.
   * The changes that arrive during one write share the next, so a fleet that joins at once costs a few.
   */
  change(edit: (draft: Stored) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#pending.push({ edit, resolve, reject }) === 1) void this.#writes.run(() => this.#commit());
    });
  }

  async #commit(): Promise<void> {
    const batch = this.#pending.splice(0);
    const draft = structuredClone(this.#value);
    for (const change of batch) {
      try {
        change.edit(draft);
      } catch (error) {
        change.reject(error);
      }
    }
    try {
      if (JSON.stringify(draft) !== JSON.stringify(this.#value))
        await writeJson(this.#path, { format: FORMAT, ...draft });
      [this.#value, this.#byCredential] = [draft, undefined];
      for (const change of batch) change.resolve();
    } catch (error) {
      for (const change of batch) change.reject(error);
    }
  }
}
