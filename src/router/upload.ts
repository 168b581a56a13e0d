import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';

const MOST_REMEMBERED_BYTES = 64 << 10;

/** A request's body on its way to a target. An edge remembers its start, to be able to send it to a second gear. */
export class Upload {
  readonly #request: Readable;
  readonly #chunked: boolean;
  #remembered: Buffer[] | undefined;
  #bytes = 0;
  #socket: Socket | undefined;

  constructor(request: Readable, chunked: boolean, remember: boolean) {
    this.#request = request;
    this.#chunked = chunked;
    this.#remembered = remember ? [] : undefined;
    request.on('data', (chunk: Buffer) => this.#take(chunk)).on('end', () => this.#end());
  }

  get repeatable(): boolean {
    return this.#remembered !== undefined;
  }

  /** Sends the head, what has passed so far, and then the rest as it comes. */
  sendTo(socket: Socket, head: string): void {
    this.#socket = socket;
    socket.cork();
    socket.write(head, 'latin1');
    for (const chunk of this.#remembered ?? []) this.#write(socket, chunk);
    if (this.#request.readableEnded) this.#end();
    socket.on('drain', () => this.#socket === socket && this.#request.resume());
    this.#request.resume();
    // By then, what has already arrived of the body has joined the head.
    process.nextTick(() => socket.uncork());
  }

  /** Holds the rest back. If the request is resumed with no new target, the rest is dropped. */
  suspend(): void {
    this.#socket = undefined;
    this.#request.pause();
  }

  #take(chunk: Buffer): void {
    this.#bytes += chunk.length;
    if (this.#bytes > MOST_REMEMBERED_BYTES) this.#remembered = undefined;
    this.#remembered?.push(chunk);
    if (this.#socket && !this.#write(this.#socket, chunk)) this.#request.pause();
  }

  #write(socket: Socket, chunk: Buffer): boolean {
    if (!this.#chunked) return socket.write(chunk);
    socket.cork();
    socket.write(`${chunk.length.toString(16)}\r\n`);
    socket.write(chunk);
    const room = socket.write('\r\n');
    socket.uncork();
    return room;
  }

  #end(): void {
    if (this.#chunked) this.#socket?.write('0\r\n\r\n');
  }
}
