import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { type Socket, Server as TcpServer } from 'node:net';
import { BACKLOG } from '../base/address.ts';
import { DEFAULT_LIMITS } from '../protocol/limits.ts';
import { Http1Client } from './http1-client.ts';
import type { Request, Response, Take } from './messages.ts';
import { plainLane } from './plain-lane.ts';
import { RoutedRequest, responseOnBareSocket } from './upgrade.ts';
import { Watch } from './watch.ts';

/** A router's HTTP/1 servers for app traffic, and the clients' connections to any of them. */
export class Servers {
  readonly watch = new Watch();

  constructor(idleMs = DEFAULT_LIMITS.idle_ms) {
    this.watch.limits = { ...DEFAULT_LIMITS, idle_ms: idleMs };
  }

  /** Not yet listening. A connection that TLS has opened may be given to it as a `connection` event. */
  create(take: Take): Server {
    const options = {
      IncomingMessage: RoutedRequest as typeof IncomingMessage,
      // The watch keeps all time limits, in both lanes.
      requestTimeout: 0,
      headersTimeout: 0,
      keepAliveTimeout: 0,
      insecureHTTPParser: false,
    };
    const note = (request: IncomingMessage, response: Response, upgrading: boolean): void => {
      const client = this.watch.of(request.socket);
      if (client instanceof Http1Client) {
        client.took(request, response, upgrading);
        request.on('end', () => client.read(request));
      }
      take(request, response, upgrading);
    };
    const server = createServer(options, (request, response) => note(request, response, false));
    const [attend] = server.listeners('connection');
    const admit = (socket: Socket): void => {
      const client = new Http1Client(socket);
      const maxHeaderSize = this.watch.limits.head_bytes;
      this.watch.admit(socket, client);
      const takePlain = (request: Request, response: Response): void => {
        client.took(request, response, false);
        take(request, response, false);
      };
      const handOver = (): void => {
        client.headBegan();
        attend?.call(Object.assign(server, { maxHeaderSize }), socket);
      };
      // TLS delivers several pieces at once, which the plain lane could not hand over as one.
      if ('encrypted' in socket) handOver();
      else plainLane(socket, maxHeaderSize, takePlain, handOver);
    };
    return server
      .removeAllListeners('connection')
      .on('upgrade', (request, socket, head) => {
        const response = responseOnBareSocket(request, head);
        if (response) note(request, response, true);
        else socket.on('error', () => {}).destroy();
      })
      .on('connection', admit);
  }

  /** Asks HTTP/2 clients to leave, and resolves once no client is connected. */
  deserted(): Promise<void> {
    return this.watch.retire();
  }
}

/** An HTTP server's own close() also closes its idle connections, on which a client may just be sending a POST. */
export function stopAccepting(server: TcpServer): void {
  TcpServer.prototype.close.call(server);
}

/** Node has no public name for it, and needs one to let a child inherit the socket. */
export function descriptorOf(server: TcpServer): number {
  return (server as unknown as { _handle: { fd: number } })._handle.fd;
}

export async function listenOnInherited(server: TcpServer, fd: number): Promise<void> {
  await once(server.listen({ fd }, BACKLOG), 'listening');
}
