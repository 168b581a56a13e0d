import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { type Socket, Server as TcpServer } from 'node:net';
import { BACKLOG } from '../base/address.ts';
import type { Request, Response } from './messages.ts';
import { plainLane } from './plain-lane.ts';
import { RoutedRequest, responseOnBareSocket } from './upgrade.ts';

// Longer than the 60 s for which common load balancers keep an idle connection, so that they close first.
const KEEP_ALIVE_MS = 75_000;
const SWEEPS_PER_KEEP_ALIVE = 15;

type Take = (request: Request, response: Response, upgrading: boolean) => void;

interface Client {
  /** The latest. That of a tunnel never finishes. */
  response: Response | undefined;
  bytesRead: number;
  idleSweeps: number;
}

/** A router's servers for app traffic, and the clients' connections to any of them. */
export class Servers {
  readonly #clients = new Map<Socket, Client>();
  readonly #sweepMs: number;
  #sweeper: NodeJS.Timeout | undefined;
  #onNone = (): void => {};

  constructor(keepAliveMs = KEEP_ALIVE_MS) {
    this.#sweepMs = keepAliveMs / SWEEPS_PER_KEEP_ALIVE;
  }

  /** Not yet listening. */
  create(take: Take): Server {
    const options = {
      IncomingMessage: RoutedRequest as typeof IncomingMessage,
      // An upload may take any time. The head of a request must still arrive within headersTimeout.
      requestTimeout: 0,
      headersTimeout: 60_000,
      // Node would make a timer for each response, at a tenth of a request's cost. The sweep does that job.
      keepAliveTimeout: 0,
      maxHeaderSize: 32 << 10,
      insecureHTTPParser: false,
    };
    const note: Take = (request, response, upgrading) => {
      const client = this.#clients.get(request.socket);
      if (client) client.response = response;
      take(request, response, upgrading);
    };
    const takePlain = (request: Request, response: Response): void => note(request, response, false);
    const server = createServer(options, takePlain);
    const [attend] = server.listeners('connection');
    return server
      .removeAllListeners('connection')
      .on('upgrade', (request, _socket, head) => note(request, responseOnBareSocket(request, head), true))
      .on('connection', (socket) => {
        this.#admit(socket);
        plainLane(socket, takePlain, () => void attend?.call(server, socket));
      });
  }

  /** Resolves once no client is connected. */
  deserted(): Promise<void> {
    return new Promise((resolve) => (this.#clients.size === 0 ? resolve() : (this.#onNone = resolve)));
  }

  #admit(socket: Socket): void {
    this.#clients.set(socket, { response: undefined, bytesRead: 0, idleSweeps: 0 });
    this.#sweeper ??= setInterval(() => this.#sweep(), this.#sweepMs).unref();
    socket.once('close', () => {
      this.#clients.delete(socket);
      if (this.#clients.size === 0) this.#onNone();
    });
  }

  #sweep(): void {
    for (const [socket, client] of this.#clients) {
      const active = client.response !== undefined || socket.bytesRead !== client.bytesRead;
      if (client.response?.writableFinished) client.response = undefined;
      client.bytesRead = socket.bytesRead;
      client.idleSweeps = active ? 0 : client.idleSweeps + 1;
      if (client.idleSweeps >= SWEEPS_PER_KEEP_ALIVE) socket.destroy();
    }
    if (this.#clients.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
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
