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

/** What a director stores besides its apps and its tokens. */
export class Roster {
  readonly #path: string;
  readonly #writes = new Queue();
  #value: Stored;

  constructor(path: string) {
    this.#path = path;
    this.#value = readStored(path, FORMAT, schema) ?? { agents: [], destroyed: [] };
  }

  get value(): Readonly<Stored> {
    return this.#value;
  }

  /** If `edit` throws, or the result cannot be written, nothing changes. */
  change(edit: (draft: Stored) => void): Promise<void> {
    return this.#writes.run(async () => {
      const draft = structuredClone(this.#value);
      edit(draft);
      if (JSON.stringify(draft) !== JSON.stringify(this.#value))
        await writeJson(this.#path, { format: FORMAT, ...draft });
      this.#value = draft;
    });
  }
}
