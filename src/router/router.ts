import type { Server } from 'node:http';
import { type Address, listenOn } from '../base/address.ts';
import { waitUntil } from '../base/time.ts';
import type { Files } from '../protocol/handover.ts';
import type { Route, RouterBequest } from '../protocol/router.ts';
import type { Refusal } from './dispatch.ts';
import { Exchange } from './exchange.ts';
import { GearPorts } from './gear-ports.ts';
import { descriptorOf, listenOnInherited, Servers, stopAccepting } from './server.ts';
import { RouteTable } from './table.ts';
import { Traffic } from './traffic.ts';

const CLOSE_GRACE_MS = 5000;
const NO_APP: Refusal = { status: 404, text: 'No app answers for this host name.' };

/** The HTTP proxy in front of every app on a host, or at the edge of a fleet. */
export class Router {
  readonly traffic = new Traffic();
  readonly table = new RouteTable(this.traffic);
  readonly #servers = new Servers();
  readonly ports = new GearPorts(this.table, this.traffic, this.#servers);
  #listening: { server: Server; address: Address } | undefined;

  /** Port 0 keeps the port it already has. On a new address, the old one closes as its requests finish. */
  async listen(wanted: Address): Promise<Address> {
    if (this.traffic.retiring) return wanted;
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
    this.ports.followAll([]);
    await waitUntil(() => this.traffic.idle, CLOSE_GRACE_MS);
    server?.closeAllConnections();
  }

  files(): Files {
    return Object.fromEntries(this.#sockets().map(([name, server]) => [name, descriptorOf(server)]));
  }

  bequeath(): RouterBequest {
    return { listen: this.#listening?.address, ...this.table.bequeath() };
  }

  /** Has every route before it takes a connection. */
  async inherit({ listen, routes, soundings }: RouterBequest, files: Files): Promise<void> {
    this.table.replace(routes);
    for (const [app, known] of Object.entries(soundings)) this.table.poolOf(app)?.assume(known);
    if (listen && files.public !== undefined) {
      this.#listening = { server: this.#createServer(), address: listen };
      await listenOnInherited(this.#listening.server, files.public);
    }
    for (const { app } of routes) {
      const fd = files[`gear ${app}`];
      if (fd !== undefined) await this.ports.follow(app, fd);
    }
  }

  /** Leaves new connections to its successor, and resolves once its own have ended. */
  retire(): Promise<void> {
    this.traffic.retiring = true;
    for (const [, server] of this.#sockets()) stopAccepting(server);
    return this.#servers.deserted();
  }

  #sockets(): [string, Server][] {
    const sockets = this.ports.listening.map(([app, server]): [string, Server] => [`gear ${app}`, server]);
    return this.#listening?.server.listening ? [['public', this.#listening.server], ...sockets] : sockets;
  }

  #createServer(): Server {
    const find = (host: string): Route | Refusal => this.table.find(host) ?? NO_APP;
    return this.#servers.create((request, response, upgrading) =>
      new Exchange(request, response, this.table, this.traffic, { find, upgrading }).start(),
    );
  }
}
