import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';

// What the router uses of node:http's messages, so that the plain lane and HTTP/2 can bring their own.

export type Request = Pick<
  IncomingMessage,
  'method' | 'url' | 'httpVersion' | 'headers' | 'rawHeaders' | 'socket'
> & {
  /** Set if it has one. `complete`: all of it has arrived. */
  readonly body?: Readable & { complete?: boolean };
};

export type Take = (request: Request, response: Response, upgrading: boolean) => void;

export interface Output {
  write(bytes: string, encoding: 'latin1'): boolean;
  once(event: 'drain', listener: () => void): unknown;
}

export interface Response extends Output {
  /** Null while an earlier request on the connection is being answered. */
  readonly socket: unknown;
  readonly headersSent: boolean;
  readonly writableFinished: boolean;
  shouldKeepAlive: boolean;
  /** `headers` is a flat list of valid names and values, with any Content-Length last. */
  writeHead(status: number, reason: string | undefined, headers: string[]): unknown;
  addTrailers(trailers: [string, string][]): void;
  end(bytes: string, encoding: 'latin1'): unknown;
  destroy(): unknown;
  on(event: 'close', listener: () => void): unknown;
  once(event: 'drain' | 'socket', listener: () => void): unknown;
}
