import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import { z } from 'zod';
import { EVERY_ADDRESS, guardedRequest } from '../../artifact/guarded-request.ts';
import { GearError, hasCode, messageOf } from '../../base/errors.ts';
import { log } from '../../base/log.ts';
import { type Shelf, Shelved } from '../../base/shelf.ts';
import { quoted } from '../../base/text.ts';
import { sleep, untilAborted } from '../../base/time.ts';

const PATIENCE_MS = 10_000;
const PAUSES_MS = [1000, 10_000, 60_000, 300_000];
const MOST_UNDER_WAY = 1000;
const CLOSE_GRACE_MS = 2000;

const listenerSchema = z.object({
  id: z.string(),
  /** A chat service's URL is its secret, so only its origin is ever shown. */
  url: z.string(),
  secret: z.string(),
  app: z.string().nullable(),
  /** Whether it was added over the local socket, so that no address is out of bounds. */
  by_operator: z.boolean(),
  created_at: z.string(),
});
const schema = z.object({ listeners: z.array(listenerSchema).default([]) });

export const listenerViewSchema = listenerSchema.pick({ id: true, app: true, created_at: true }).extend({
  origin: z.string(),
  last: z
    .object({ at: z.string(), error: z.string().nullable() })
    .nullable()
    .describe('the latest try since the daemon started'),
});

type Listener = z.output<typeof listenerSchema>;
export type ListenerView = z.output<typeof listenerViewSchema>;

interface News {
  event: string;
  text: string;
  app: string | null;
}

/** Posts news to the URLs that have asked for it. No deploy waits for that, or fails by it. */
export class Notifier {
  readonly #stored: Shelved<z.output<typeof schema>>;
  readonly #last = new Map<string, ListenerView['last']>();
  readonly #underWay = new Set<Promise<void>>();
  readonly #closed = new AbortController();

  constructor(shelf: Shelf) {
    this.#stored = new Shelved(shelf, 'notifications.json', 1, schema);
  }

  list(): ListenerView[] {
    return this.#stored.value.listeners.map((listener) => this.#viewOf(listener));
  }

  async add(
    url: string,
    app: string | null,
    by_operator: boolean,
  ): Promise<ListenerView & { secret: string }> {
    if (!URL.canParse(url) || !/^https?:$/.test(new URL(url).protocol))
      throw new GearError(
        'invalid_input',
        'The URL is not valid.',
        'Give one that starts with https:// or http://.',
      );
    const [id, secret] = [randomBytes(4).toString('hex'), randomBytes(32).toString('hex')];
    const listener = { id, url, secret, app, by_operator, created_at: new Date().toISOString() };
    await this.#stored.change(({ listeners }) => listeners.push(listener));
    return { ...this.#viewOf(listener), secret };
  }

  async remove(id: string): Promise<void> {
    this.#named(id);
    await this.#drop((listener) => listener.id === id);
  }

  forget(app: string): Promise<void> {
    return this.#drop((listener) => listener.app === app);
  }

  /** Tries once, and throws if that fails. */
  async test(id: string): Promise<void> {
    const listener = this.#named(id);
    await this.#post(
      listener,
      { event: 'test', text: 'A test from Gearshift.', app: listener.app },
      randomUUID(),
    );
  }

  /** `parent`: the app whose release group the news is of. */
  tell(news: News, parent?: string): void {
    for (const listener of this.#stored.value.listeners) {
      if (listener.app !== null && listener.app !== news.app && listener.app !== parent) continue;
      const delivery = this.#deliver(listener, news)
        .catch((error: unknown) =>
          log(`The notification ${listener.id} was given up: ${messageOf(error)}`, {
            level: 'error',
            event: 'notification.failed',
          }),
        )
        .finally(() => this.#underWay.delete(delivery));
      this.#underWay.add(delivery);
    }
  }

  /** What has just been sent gets a moment to arrive. */
  async close(): Promise<void> {
    this.#closed.abort();
    await untilAborted(Promise.all(this.#underWay), AbortSignal.timeout(CLOSE_GRACE_MS)).catch(() => {});
  }

  async #deliver(listener: Listener, news: News): Promise<void> {
    const delivery = randomUUID();
    for (const pause of this.#underWay.size < MOST_UNDER_WAY ? PAUSES_MS : []) {
      try {
        return await this.#post(listener, news, delivery);
      } catch (error) {
        if (hasCode(error, 'url_not_allowed')) throw error;
        await sleep(pause, this.#closed.signal).catch(() => Promise.reject(error));
        if (!this.#stored.value.listeners.some(({ id }) => id === listener.id)) return;
      }
    }
    return this.#post(listener, news, delivery);
  }

  async #post({ id, url, secret, by_operator }: Listener, news: News, delivery: string): Promise<void> {
    // Slack reads these three as markup, by which a branch's name could call a whole channel.
    const text = news.text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
    const body = JSON.stringify({ ...news, text, delivery });
    const headers = {
      'Content-Type': 'application/json',
      'Gear-Signature': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`,
    };
    const [target, at] = [new URL(url), new Date().toISOString()];
    const failed = (why: string): GearError =>
      new GearError(
        'unreachable',
        `Could not notify ${target.origin}: ${why}.`,
        'Check the URL, and that the host can reach it.',
      );
    try {
      const allowed = by_operator ? EVERY_ADDRESS : [];
      const refusal = "Add it on the daemon's own host, where any address is allowed.";
      const response = await guardedRequest(target, {
        allowed,
        patienceMs: PATIENCE_MS,
        failed,
        refusal,
        post: { headers, body },
      });
      response.destroy();
      if ((response.statusCode ?? 0) >= 300) throw failed(`it answered ${response.statusCode}`);
      this.#last.set(id, { at, error: null });
    } catch (error) {
      this.#last.set(id, { at, error: messageOf(error) });
      throw error;
    }
  }

  async #drop(which: (listener: Listener) => boolean): Promise<void> {
    await this.#stored.change((draft) => (draft.listeners = draft.listeners.filter((each) => !which(each))));
  }

  #named(id: string): Listener {
    const listener = this.#stored.value.listeners.find((known) => known.id === id);
    if (listener) return listener;
    throw new GearError(
      'not_found',
      `No notification has the id ${quoted(id)}.`,
      'List the ids with: gear notify list',
    );
  }

  #viewOf({ id, url, app, created_at }: Listener): ListenerView {
    return { id, origin: new URL(url).origin, app, created_at, last: this.#last.get(id) ?? null };
  }
}
