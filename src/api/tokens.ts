import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { Queue } from '../base/queue.ts';
import type { Shelf } from '../base/shelf.ts';
import type { SharedToken } from '../protocol/orders.ts';
import { SCOPES, type Scope, type TokenView } from './views.ts';

const [NAME, FORMAT] = ['tokens.json', 1];

const tokenSchema = z.object({
  id: z.string(),
  scope: z.enum(SCOPES),
  app: z.string().nullable(),
  created_at: z.string(),
  sha256: z.string().regex(/^[0-9a-f]{64}$/),
});

type StoredToken = z.output<typeof tokenSchema>;

/** Only hashes are stored. A token is 256 random bits, so a fast hash is as safe as a slow one. */
export class Tokens {
  readonly #shelf: Shelf;
  readonly #writes = new Queue();
  #tokens: StoredToken[];
  /** A change is answered only once this has resolved. */
  onChange = (): Promise<unknown> => Promise.resolve();

  constructor(shelf: Shelf) {
    this.#shelf = shelf;
    this.#tokens = shelf.read(NAME, FORMAT, z.object({ tokens: z.array(tokenSchema) }))?.tokens ?? [];
  }

  list(): TokenView[] {
    return this.#tokens.map(({ id, scope, app, created_at }) => ({ id, scope, app, created_at }));
  }

  find(token: string): TokenView | undefined {
    return findByHash(this.#tokens, token);
  }

  /** What a director gives its agents, so that its tokens work there while it is down. */
  shared(): SharedToken[] {
    return this.#tokens.flatMap(({ scope, ...token }) => (scope === 'agent' ? [] : [{ ...token, scope }]));
  }

  /** Takes back tokens that were shared, after they were lost here. */
  restore(lost: SharedToken[]): Promise<void> {
    return this.#change((tokens) => [
      ...tokens,
      ...lost.filter(({ id }) => tokens.every((token) => token.id !== id)),
    ]);
  }

  async create(scope: Scope, app: string | null): Promise<TokenView & { token: string }> {
    const token = `gear_${randomBytes(32).toString('hex')}`;
    const view = { id: randomBytes(4).toString('hex'), scope, app, created_at: new Date().toISOString() };
    await this.#change((tokens) => [...tokens, { ...view, sha256: hashOf(token) }]);
    return { ...view, token };
  }

  async revoke(id: string): Promise<void> {
    // The id is not quoted: it may be a token given by mistake.
    if (!this.#tokens.some((token) => token.id === id)) {
      throw new GearError('not_found', 'No token has that id.', 'List the ids with: gear token list');
    }
    await this.#change((tokens) => tokens.filter((token) => token.id !== id));
  }

  revokeAllOf(app: string): Promise<void> {
    return this.#change((tokens) => tokens.filter((token) => token.app !== app));
  }

  #change(change: (tokens: StoredToken[]) => StoredToken[]): Promise<void> {
    return this.#writes.run(async () => {
      const tokens = change(this.#tokens);
      if (tokens.length === this.#tokens.length) return;
      const stored = { format: FORMAT, tokens };
      await this.#shelf.write(NAME, stored);
      this.#tokens = tokens;
      await this.onChange();
    });
  }
}

export function findByHash<T extends { sha256: string }>(stored: T[], token: string): T | undefined {
  const hash = Buffer.from(hashOf(token));
  return stored.find(({ sha256 }) => timingSafeEqual(Buffer.from(sha256), hash));
}

export function hashOf(token: string): string {
  return createHash('sha256').update(token).digest('hex');
}
