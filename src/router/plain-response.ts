import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import type { Request, Response } from './messages.ts';

/** Writes the bytes that node:http would, for a request of the plain lane. */
export class PlainResponse implements Response {
  readonly socket: Socket;
  headersSent = false;
  writableFinished = false;
  shouldKeepAlive: boolean;
  readonly #onAnswered: () => void;
  #onClose: (() => void) | undefined;
  #bodiless: boolean;
  #chunked = false;
  #unsentHead = '';
  #trailers = '';

  /** `onAnswered` is called when the connection is free for the next request. */
  constructor({ socket, method, headers }: Request, onAnswered: () => void) {
    this.socket = socket;
    this.shouldKeepAlive = headers.connection?.toLowerCase() !== 'close';
    this.#bodiless = method === 'HEAD';
    this.#onAnswered = onAnswered;
  }

  writeHead(status: number, reason: string | undefined, headers: string[]): void {
    let head = `HTTP/1.1 ${status} ${reason ?? STATUS_CODES[status]}\r\n`;
    let dated = false;
    for (let index = 0; index < headers.length; index += 2) {
      const name = headers[index] ?? '';
      dated ||= name.length === 4 && name.toLowerCase() === 'date';
      head += `${name}: ${headers[index + 1]}\r\n`;
    }
    this.#bodiless ||= status === 204 || status === 304;
    this.#chunked = !this.#bodiless && headers.at(-2) !== 'Content-Length';
    if (!dated) head += dateLine();
    head += this.shouldKeepAlive ? 'Connection: keep-alive\r\n' : 'Connection: close\r\n';
    this.#unsentHead = this.#chunked ? `${head}Transfer-Encoding: chunked\r\n\r\n` : `${head}\r\n`;
    this.headersSent = true;
  }

  write(bytes: string): boolean {
    return this.#send(this.#framed(bytes));
  }

  addTrailers(trailers: [string, string][]): void {
    this.#trailers = trailers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  }

  end(bytes: string): void {
    const { socket } = this;
    this.#send(this.#chunked ? `${this.#framed(bytes)}0\r\n${this.#trailers}\r\n` : this.#framed(bytes));
    if (!socket.writable) return;
    if (socket.writableLength === 0) this.#finish();
    else socket.write('', () => this.#finish());
  }

  destroy(): void {
    this.socket.destroy();
  }

  on(_event: 'close', listener: () => void): void {
    this.#onClose = listener;
  }

  once(event: string, listener: () => void): void {
    this.socket.once(event, listener);
  }

  close(): void {
    const listener = this.#onClose;
    this.#onClose = undefined;
    listener?.();
  }

  #finish(): void {
    this.writableFinished = true;
    this.close();
    if (this.shouldKeepAlive) this.#onAnswered();
    else this.socket.destroySoon();
  }

  #framed(bytes: string): string {
    if (this.#bodiless || bytes === '') return '';
    return this.#chunked ? `${bytes.length.toString(16)}\r\n${bytes}\r\n` : bytes;
  }

  #send(bytes: string): boolean {
    const all = this.#unsentHead + bytes;
    this.#unsentHead = '';
    return all === '' || (this.socket.writable && this.socket.write(all, 'latin1'));
  }
}

let latest = { second: 0, line: '' };

function dateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== latest.second)
    latest = { second, line: `Date: ${new Date(second * 1000).toUTCString()}\r\n` };
  return latest.line;
}
