import { PassThrough } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { WebSocket } from 'ws';
import { agentAway, type ErrorCode, GearError, toGearError } from '../base/errors.ts';
import { log, logFailure } from '../base/log.ts';
import { shedOutput } from '../base/progress.ts';
import { Channel } from './channel.ts';
import { type Line, type Obey, tooLate } from './line.ts';
import { type LinkEvent, linkEventSchema, type Message, messageSchema } from './link-messages.ts';

const BEAT_MS = 2000;
// Beats are counted, not timed, so a daemon that was itself held up does not take the others for dead.
const MOST_SILENT_BEATS = 6;

interface Given {
  report(event: LinkEvent): void;
  settle(outcome: { result: unknown } | { error: unknown }): void;
}

/** One WebSocket between two daemons. Either side gives orders, any number at a time. */
export class Link {
  /** Aborts when the link has gone, with an `agent_away` error. */
  readonly lost: AbortSignal;
  readonly #socket: WebSocket;
  readonly #obey: Obey;
  readonly #given = new Map<number, Given>();
  readonly #taken = new Map<number, AbortController>();
  readonly #channels = new Map<number, Channel>();
  #nextId: number;

  /** `other` is what messages call the other side. */
  constructor(socket: WebSocket, dialled: boolean, other: () => string, obey: Obey) {
    const losing = new AbortController();
    this.lost = losing.signal;
    this.#socket = socket;
    this.#obey = obey;
    this.#nextId = dialled ? 1 : 2;
    let silentBeats = 0;
    const heard = (): void => void (silentBeats = 0);
    const heart = setInterval(
      () => (++silentBeats > MOST_SILENT_BEATS ? this.close() : socket.ping()),
      BEAT_MS,
    );
    socket
      .on('ping', heard)
      .on('pong', heard)
      .on('error', () => this.close());
    socket.on('message', (bytes: Buffer, binary) => {
      heard();
      if (this.#receive(bytes, binary)) return;
      log(`Closing the link to ${other()}, which sent something that is not valid.`);
      this.close();
    });
    socket.once('close', () => {
      clearInterval(heart);
      const how = silentBeats > MOST_SILENT_BEATS ? 'went silent' : 'was lost';
      const error = (): GearError => agentAway(`The link to ${other()} ${how}.`);
      losing.abort(error());
      for (const given of this.#given.values()) given.settle({ error: error() });
      for (const taken of this.#taken.values()) taken.abort(error());
    });
  }

  close(): void {
    this.#socket.terminate();
  }

  readonly line: Line = (name, body, { signal, timeoutMs, report = () => {}, stream }) =>
    new Promise((resolve, reject) => {
      this.lost.throwIfAborted();
      signal?.throwIfAborted();
      const id = this.#nextId;
      this.#nextId += 2;
      const channel = stream && this.#openChannel(id);
      const giveUp = (error: unknown): void => {
        this.#send({ type: 'cancel', id });
        settle({ error });
      };
      const cancel = (): void => giveUp(signal?.reason);
      const timer =
        timeoutMs === undefined ? undefined : setTimeout(() => giveUp(tooLate(timeoutMs)), timeoutMs);
      const settle: Given['settle'] = (outcome) => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', cancel);
        this.#given.delete(id);
        this.#channels.delete(id);
        if (channel) stream.unpipe(channel);
        if ('result' in outcome) return resolve(outcome.result);
        channel?.destroy();
        reject(outcome.error);
      };
      this.#given.set(id, { report, settle });
      signal?.addEventListener('abort', cancel);
      this.#send({
        type: 'order',
        id,
        name,
        body,
        timeout_ms: timeoutMs ?? null,
        stream: channel !== undefined,
      });
      if (channel) stream.pipe(channel).pipe(stream);
    });

  /** Returns whether it was valid. What concerns an order that has ended is dropped. */
  #receive(bytes: Buffer, binary: boolean): boolean {
    if (binary)
      return (
        bytes.length > 4 && this.#channels.get(bytes.readUInt32BE())?.takeData(bytes.subarray(4)) !== false
      );
    const message = parse(bytes);
    if (!message) return false;
    const { id } = message;
    switch (message.type) {
      case 'order':
        if (id % 2 === this.#nextId % 2 || this.#taken.has(id)) return false;
        void this.#take(message);
        break;
      case 'event': {
        // A later release may have more kinds.
        const event = linkEventSchema.safeParse(message.event).data;
        if (event) this.#given.get(id)?.report(event);
        break;
      }
      case 'result':
        this.#given.get(id)?.settle(message);
        break;
      case 'error': {
        const { code, message: text, hint } = message.error;
        this.#given.get(id)?.settle({ error: new GearError(code as ErrorCode, text, hint) });
        break;
      }
      case 'cancel':
        this.#taken
          .get(id)
          ?.abort(new GearError('cancelled', 'Its conductor called it off.', 'Run it again.'));
        break;
      case 'credit':
        this.#channels.get(id)?.takeCredit(message.bytes);
        break;
      case 'end':
        this.#channels.get(id)?.takeEnd();
    }
    return true;
  }

  async #take({ id, name, body, timeout_ms, stream }: Message & { type: 'order' }): Promise<void> {
    const taken = new AbortController();
    const { signal } = taken;
    this.#taken.set(id, taken);
    const timer =
      timeout_ms === null ? undefined : setTimeout(() => taken.abort(tooLate(timeout_ms)), timeout_ms);
    const channel = stream ? this.#openChannel(id) : undefined;
    const tell = (event: LinkEvent): void => this.#send({ type: 'event', id, event });
    const shedding = shedOutput(tell, () => this.#socket.bufferedAmount);
    const report = (event: LinkEvent): void => (event.type === 'output' ? shedding(event) : tell(event));
    try {
      const result = await this.#obey(name, body, {
        signal,
        report,
        stream: channel ?? new PassThrough().end(),
      });
      // The answer must not overtake the stream.
      if (channel) await finished(channel.end(), { readable: false, signal });
      this.#send({ type: 'result', id, result: result ?? null });
    } catch (cause) {
      const error = toGearError(cause);
      if (error.code === 'internal' && !signal.aborted) logFailure(`The order ${name}`)(cause);
      this.#send({ type: 'error', id, error: error.toJSON() });
    } finally {
      clearTimeout(timer);
      channel?.destroy();
      this.#channels.delete(id);
      this.#taken.delete(id);
    }
  }

  #openChannel(id: number): Channel {
    const head = Buffer.alloc(4);
    head.writeUInt32BE(id);
    const channel = new Channel({
      data: (bytes) => this.#socket.send(Buffer.concat([head, bytes])),
      credit: (bytes) => this.#send({ type: 'credit', id, bytes }),
      end: () => this.#send({ type: 'end', id }),
    });
    this.#channels.set(id, channel);
    return channel;
  }

  #send(message: Message): void {
    this.#socket.send(JSON.stringify(message));
  }
}

function parse(bytes: Buffer): Message | undefined {
  try {
    return messageSchema.parse(JSON.parse(bytes.toString()));
  } catch {
    return undefined;
  }
}
