import type { IncomingMessage } from 'node:http';
import type { Writable } from 'node:stream';

const MOST_BYTES = 64 << 10;

/** Remembers the start of a request's body as it passes, so that an edge can send it to a second gear. */
export class Replay {
  readonly #request: IncomingMessage;
  #chunks: Buffer[] | undefined = [];
  #bytes = 0;

  /** To be made just before the request is first piped. */
  constructor(request: IncomingMessage) {
    this.#request = request;
    request.on('data', this.#note);
  }

  get possible(): boolean {
    return this.#chunks !== undefined;
  }

  /** Writes what has passed so far. The rest follows when the request is piped again. */
  writeTo(upstream: Writable): void {
    for (const chunk of this.#chunks ?? []) upstream.write(chunk);
  }

  readonly #note = (chunk: Buffer): void => {
    this.#bytes += chunk.length;
    if (this.#bytes <= MOST_BYTES) return void this.#chunks?.push(chunk);
    this.#chunks = undefined;
    this.#request.off('data', this.#note);
  };
}
