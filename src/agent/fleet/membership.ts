import { z } from 'zod';
import { writeJson } from '../../base/files.ts';
import { Queue } from '../../base/queue.ts';
import { readStored } from '../../base/stored.ts';
import { newId } from '../../gear/gear.ts';
import { newKey } from '../../gear/record.ts';
import { idSchema } from '../../gear/state.ts';
import { type SharedToken, sharedTokenSchema } from '../../protocol/orders.ts';

const FORMAT = 1;
const MOST_REVOKED = 1000;

const schema = z.object({
  id: idSchema,
  /** The agent makes it and the director stores its hash, so a join that is cut short can be tried again. */
  credential: z.string(),
  joined: z.boolean(),
  /** Of its director, or `system` for a certificate that an authority must vouch for. */
  pin: z.string().optional(),
  /** Where its gears' ports listen, and the address that others are told for them. */
  bind: z.string(),
  host: z.string(),
  tokens: z.array(sharedTokenSchema),
  /** The ids of the director's tokens that this agent has seen revoked. They never work here again. */
  revoked_tokens: z.array(z.string()).optional(),
  /** The director's access lists, which only it can read. */
  access_copy: z.string().optional(),
});

/** Reads only which agent of a fleet a home is. */
export const memberSchema = schema.pick({ id: true, joined: true });

type Stored = z.output<typeof schema>;

/** Who an agent is in a fleet. Nothing is written until it has a scaled app or a director. */
export class Membership {
  readonly #path: string;
  readonly #writes = new Queue();
  #value: Stored;
  #written: string | undefined;

  constructor(path: string) {
    const stored = readStored(path, FORMAT, schema);
    const loopback = '127.0.0.1';
    this.#path = path;
    this.#written = stored && JSON.stringify(stored);
    this.#value = stored ?? {
      id: newId(),
      credential: `gear_${newKey()}`,
      joined: false,
      bind: loopback,
      host: loopback,
      tokens: [],
    };
  }

  get value(): Readonly<Stored> {
    return this.#value;
  }

  save(changes: Partial<Stored> = {}): Promise<void> {
    return this.#change(() => changes);
  }

  /**
   * Takes the director's list of tokens. If it `follows` another on the same link, what it lacks has been revoked.
   * The first list on a link proves nothing: it may come from a director that has lost its home.
   */
  trust(tokens: SharedToken[], accessCopy: string | undefined, follows: boolean): Promise<void> {
    return this.#change(({ tokens: before, revoked_tokens = [], access_copy }) => {
      const listed = new Set(tokens.map(({ id }) => id));
      const dropped = follows ? before.map(({ id }) => id).filter((id) => !listed.has(id)) : [];
      const revoked = new Set([...revoked_tokens, ...dropped].slice(-MOST_REVOKED));
      return {
        tokens: tokens.filter(({ id }) => !revoked.has(id)),
        revoked_tokens: revoked.size > 0 ? [...revoked] : undefined,
        access_copy: accessCopy ?? access_copy,
      };
    });
  }

  #change(changesOf: (value: Stored) => Partial<Stored>): Promise<void> {
    return this.#writes.run(async () => {
      // Taken even if it cannot be written, so that a revoked token stops working on a full disk.
      const value = (this.#value = { ...this.#value, ...changesOf(this.#value) });
      if (JSON.stringify(value) === this.#written) return;
      await writeJson(this.#path, { format: FORMAT, ...value });
      this.#written = JSON.stringify(value);
    });
  }
}
