import { createServer, type IncomingMessage, type Server } from 'node:http';
import { type Address, listenOn } from '../base/address.ts';
import { waitUntil } from '../base/time.ts';
import { Exchange } from './exchange.ts';
import { RouteTable } from './table.ts';
import { Traffic } from './traffic.ts';
import { RoutedRequest, responseOnBareSocket } from './upgrade.ts';

// Longer than the 60 s for which common load balancers keep an idle connection, so that they close first.
const KEEP_ALIVE_MS = 75_000;
const CLOSE_GRACE_MS = 5000;

/** The HTTP proxy in front of every app on a host. */
export class Router {
  readonly traffic = new Traffic();
  readonly table = new RouteTable((target) => this.traffic.cancelDrains(target));
  #listening: { server: Server; address: Address } | undefined;

  /** Port 0 keeps the port it already has. On a new address, the old one closes as its requests finish. */
  async listen(wanted: Address): Promise<Address> {
    const before = this.#listening;
    if (before?.address.host === wanted.host && [0, before.address.port].includes(wanted.port))
      return before.address;
    const server = this.#createServer();
    // The same port on another interface may clash with our own listener, so there the old one goes first.
    const samePort = before?.address.port === wanted.port;
    if (samePort) before.server.close();
    try {
      this.#listening = { server, address: await listenOn(server, wanted) };
    } catch (error) {
      if (samePort) await listenOn(before.server, before.address);
      throw error;
    }
    if (!samePort) before?.server.close();
    return this.#listening.address;
  }

  async close(): Promise<void> {
    const server = this.#listening?.server;
    server?.close();
    this.table.replace([]);
    await waitUntil(() => this.traffic.idle, CLOSE_GRACE_MS);
    server?.closeAllConnections();
  }

  #createServer(): Server {
    const options = {
      IncomingMessage: RoutedRequest as typeof IncomingMessage,
      // An upload may take any time. The head of a request must still arrive within headersTimeout.
      requestTimeout: 0,
      headersTimeout: 60_000,
      keepAliveTimeout: KEEP_ALIVE_MS,
      maxHeaderSize: 32 << 10,
    };
    return createServer(options, (request, response) => {
      new Exchange(request, response, this.table, this.traffic, false).start();
    }).on('upgrade', (request, _socket, head) => {
      new Exchange(request, responseOnBareSocket(request, head), this.table, this.traffic, true).start();
    });
  }
}
