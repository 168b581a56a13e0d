import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Limits } from '../protocol/limits.ts';
import { pairs } from './headers.ts';
import type { Response } from './messages.ts';
import { Standstill } from './watch.ts';

const NOT_IN_HTTP2 = new Set([
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);
const BODILESS = new Set([204, 205, 304]);

/** The answer on one HTTP/2 stream. */
export class Http2Response implements Response {
  /** No stream waits for another's answer. */
  readonly socket = true;
  headersSent = false;
  writableFinished = false;
  /** A connection is ended with GOAWAY, not by one answer. */
  shouldKeepAlive = true;
  readonly #stream: ServerHttp2Stream;
  readonly #stall = new Standstill();
  #bodiless: boolean;
  #trailers: [string, string][] = [];
  /** The pieces that have passed, either way. */
  #moved = 0;
  #closed = false;
  #onClose: (() => void) | undefined;

  constructor(stream: ServerHttp2Stream, toHead: boolean) {
    this.#stream = stream;
    this.#bodiless = toHead;
    // A reset also ends the request's body. `aborted` comes first, so the app never takes that part for the whole.
    stream.once('aborted', this.#close).once('close', this.#close);
    // Listening any earlier would start the flow of a body that has nowhere to go.
    stream.once('resume', () => stream.prependListener('data', this.#count));
  }

  writeHead(status: number, _reason: string | undefined, list: string[]): void {
    this.headersSent = true;
    if (this.#gone) return;
    const headers = fieldsOf(pairs(list));
    if (status === 204 || status === 205) delete headers['content-length'];
    this.#bodiless ||= BODILESS.has(status);
    const waitForTrailers = !this.#bodiless && headers['content-length'] === undefined;
    if (waitForTrailers) this.#stream.once('wantTrailers', () => this.#sendTrailers());
    // HTTP/1 lets a status go up to 999.
    headers[':status'] = status > 599 ? 502 : status;
    this.#stream.respond(headers, { endStream: this.#bodiless, waitForTrailers });
  }

  write(bytes: string): boolean {
    return this.#bodiless || bytes === '' || this.#gone || this.#stream.write(bytes, 'latin1', this.#count);
  }

  addTrailers(trailers: [string, string][]): void {
    this.#trailers = trailers;
  }

  end(bytes: string): void {
    this.write(bytes);
    if (this.#bodiless || this.#gone) this.#close();
    else this.#stream.end(this.#close);
  }

  refuse(status: number): void {
    this.writeHead(status, undefined, ['Content-Length', '0']);
    this.end('');
    this.#stream.resume();
  }

  /** With no error, Node would end the stream as if the answer were whole. */
  destroy(): void {
    this.#stream.destroy(new Error('The exchange was cut.'));
  }

  on(_event: 'close', listener: () => void): void {
    if (this.#closed) listener();
    else this.#onClose = listener;
  }

  once(event: string, listener: () => void): void {
    this.#stream.once(event, listener);
  }

  /** Cuts a stream whose body has stopped coming, or whose answer is no longer read. */
  check(ms: number, { stall_ms }: Limits): void {
    const stream = this.#stream;
    const uploading = !stream.readableEnded && stream.readableFlowing === true;
    const awaited = uploading || stream.writableLength > 0 || this.#closed;
    if (this.#stall.after(ms, awaited ? this.#moved : undefined) >= stall_ms) this.destroy();
  }

  get #gone(): boolean {
    return this.#stream.destroyed || this.#stream.closed;
  }

  #sendTrailers(): void {
    if (!this.#gone) this.#stream.sendTrailers(fieldsOf(this.#trailers));
  }

  readonly #count = (): void => {
    this.#moved++;
  };

  readonly #close = (): void => {
    if (this.#closed) return;
    this.#closed = this.writableFinished = true;
    this.#onClose?.();
  };
}

/** Repeats are joined, which means the same: Node throws at a second Date or Content-Type. */
function fieldsOf(list: [string, string][]): OutgoingHttpHeaders {
  const fields = Object.create(null) as Record<string, string | string[]>;
  for (const [spelt, value] of list) {
    const name = spelt.toLowerCase();
    const earlier = fields[name];
    if (name === 'set-cookie') fields[name] = [earlier ?? [], value].flat();
    else if (!NOT_IN_HTTP2.has(name))
      fields[name] = earlier === undefined ? value : `${String(earlier)}, ${value}`;
  }
  return fields;
}
