import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { Server as TcpServer } from 'node:net';
import { BACKLOG } from '../base/address.ts';
import { RoutedRequest, responseOnBareSocket } from './upgrade.ts';

// Longer than the 60 s for which common load balancers keep an idle connection, so that they close first.
const KEEP_ALIVE_MS = 75_000;

type Take = (request: IncomingMessage, response: ServerResponse, upgrading: boolean) => void;

/** A router's servers for app traffic, and the clients' connections to any of them. */
export class Servers {
  #connections = 0;
  #onNone = (): void => {};

  /** Not yet listening. */
  create(take: Take): Server {
    const options = {
      IncomingMessage: RoutedRequest as typeof IncomingMessage,
      // An upload may take any time. The head of a request must still arrive within headersTimeout.
      requestTimeout: 0,
      headersTimeout: 60_000,
      keepAliveTimeout: KEEP_ALIVE_MS,
      maxHeaderSize: 32 << 10,
      insecureHTTPParser: false,
    };
    return createServer(options, (request, response) => take(request, response, false))
      .on('upgrade', (request, _socket, head) => take(request, responseOnBareSocket(request, head), true))
      .on('connection', (socket) => {
        this.#connections++;
        socket.once('close', () => --this.#connections === 0 && this.#onNone());
      });
  }

  /** Resolves once no client is connected. */
  deserted(): Promise<void> {
    return new Promise((resolve) => (this.#connections === 0 ? resolve() : (this.#onNone = resolve)));
  }
}

/** An HTTP server's own close() also closes its idle connections, on which a client may just be sending a POST. */
export function stopAccepting(server: Server): void {
  TcpServer.prototype.close.call(server);
}

/** Node has no public name for it, and needs one to let a child inherit the socket. */
export function descriptorOf(server: Server): number {
  return (server as unknown as { _handle: { fd: number } })._handle.fd;
}

export async function listenOnInherited(server: Server, fd: number): Promise<void> {
  await once(server.listen({ fd }, BACKLOG), 'listening');
}
