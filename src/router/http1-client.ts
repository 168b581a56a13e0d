import type { Socket } from 'node:net';
import type { Limits } from '../protocol/limits.ts';
import type { Request, Response } from './messages.ts';
import { Standstill, type Watched } from './watch.ts';

const TIMED_OUT = 'HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n';
/** node:http goes on reading pipelined requests for as long as none of them has written anything. */
const MOST_WAITING = 256;

/** An HTTP/1 connection, held to the limits on a request's head, on standing still and on being idle. */
export class Http1Client implements Watched {
  readonly #socket: Socket;
  readonly #stall = new Standstill();
  readonly #head = new Standstill();
  readonly #idle = new Standstill();
  /** The latest, until it is over. */
  #request: Request | undefined;
  #response: Response | undefined;
  #upgrading = false;
  #requests = 0;
  #waiting = 0;
  /** Whatever is read beyond this count belongs to a head that is not yet whole. */
  #headAfter = -1;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  took(request: Request, response: Response, upgrading: boolean): void {
    this.#request = request;
    this.#response = response;
    this.#upgrading = upgrading;
    this.#requests++;
    this.#headAfter = Infinity;
    if (response.socket) return;
    response.once('socket', () => this.#waiting--);
    if (++this.#waiting > MOST_WAITING) this.#socket.destroy();
  }

  /** The request has been read to its end. */
  read(request: Request): void {
    if (request === this.#request) this.#headAfter = this.#socket.bytesRead;
  }

  headBegan(): void {
    this.#headAfter = -1;
  }

  check(ms: number, limits: Limits): void {
    const socket = this.#socket;
    const response = this.#response;
    // A tunnel, or a request for one that waits for its answer.
    if (this.#upgrading && !response?.headersSent) return;
    const body = this.#request?.body;
    const uploading = body?.complete === false;
    if (uploading || response?.writableFinished === false || socket.writableLength > 0) {
      // A body that is held back, because its request waits or its app reads slowly, is not the client's fault.
      const awaited = socket.writableLength > 0 || (uploading && body.readableFlowing === true);
      const moved = socket.bytesWritten - socket.writableLength + (uploading ? socket.bytesRead : 0);
      if (this.#stall.after(ms, awaited ? moved : undefined) >= limits.stall_ms)
        this.#giveUp(response?.headersSent === false);
      return;
    }
    this.#request = this.#response = undefined;
    if (socket.bytesRead <= this.#headAfter) {
      if (this.#idle.after(ms, this.#requests) >= limits.idle_ms) socket.destroy();
    } else if (this.#head.after(ms, this.#requests) >= limits.head_ms) {
      this.#giveUp(socket.bytesRead > 0);
    }
  }

  #giveUp(answering: boolean): void {
    if (answering && this.#socket.writable) this.#socket.write(TIMED_OUT);
    this.#socket.destroy();
  }
}
