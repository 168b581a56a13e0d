import { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Answer } from './answer-parser.ts';
import { hasBody, headerOf, headersForClient, pairs } from './headers.ts';

/**
 * Node hands over the bare connection for any request with an Upgrade header. Java's client and curl offer h2c
 * on ordinary requests, bodies included; this class declines those, so they are proxied like any other.
 */
export class RoutedRequest extends IncomingMessage {
  declare offersUpgrade: boolean;

  get body(): this | undefined {
    return hasBody(this) ? this : undefined;
  }

  get upgrade(): boolean {
    if (!this.offersUpgrade) return false;
    return this.method === 'CONNECT' || (this.headers.upgrade?.toLowerCase() !== 'h2c' && !hasBody(this));
  }

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }
}

/**
 * A response on a connection that the server has handed over, for when the answer is not 101. Undefined if an earlier
 * request on it is still being answered: Node hands a connection over even then.
 */
export function responseOnBareSocket(request: IncomingMessage, head: Buffer): ServerResponse | undefined {
  const { socket } = request;
  if (head.length > 0) socket.unshift(head);
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  try {
    response.assignSocket(socket);
  } catch {
    return undefined;
  }
  socket.on('error', () => socket.destroy()).on('drain', () => response.emit('drain'));
  socket.once('end', abandon);
  return response.on('finish', () => socket.destroySoon());
}

/** Passes on the app's 101, and from then on whatever the client sends. */
export function tunnel(client: Socket, answer: Answer, app: Socket): void {
  const protocol = headerOf(answer, 'upgrade') ?? '';
  const headers = [...headersForClient(answer, false), 'Connection', 'Upgrade', 'Upgrade', protocol];
  const lines = pairs(headers).map(([name, value]) => `${name}: ${value}\r\n`);
  client.write(`HTTP/1.1 101 ${answer.reason}\r\n${lines.join('')}\r\n`, 'latin1');
  client.off('end', abandon).setKeepAlive(true, 60_000).pipe(app);
}

function abandon(this: Socket): void {
  this.destroy();
}
