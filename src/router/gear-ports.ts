import type { Server } from 'node:http';
import { connect } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { type Address, listenOn } from '../base/address.ts';
import type { Route } from '../protocol/router.ts';
import { Exchange } from './exchange.ts';
import { EDGE_HEADER } from './headers.ts';
import type { Request, Response } from './messages.ts';
import { answerProbe, PROBE_HEADER } from './probe.ts';
import type { Refusal } from './refusal.ts';
import { listenOnInherited, type Servers } from './server.ts';
import type { RouteTable } from './table.ts';
import type { Traffic } from './traffic.ts';

const GONE: Refusal = { status: 503, text: 'The gear is no longer here.' };

interface Port {
  address: Address;
  server: Server;
  listening: Promise<unknown>;
}

/** The ports at which edges reach this host's gears. Whatever arrives at one is for that gear. */
export class GearPorts {
  readonly #table: RouteTable;
  readonly #traffic: Traffic;
  readonly #servers: Servers;
  readonly #ports = new Map<string, Port>();

  constructor(table: RouteTable, traffic: Traffic, servers: Servers) {
    this.#table = table;
    this.#traffic = traffic;
    this.#servers = servers;
  }

  /** By route. */
  get listening(): [string, Server][] {
    return [...this.#ports].flatMap(([app, { server }]) => (server.listening ? [[app, server]] : []));
  }

  /** Opens, moves or closes a route's port, as the table now says. One that could not be opened is tried again. */
  follow(app: string, inherited?: number): Promise<unknown> {
    if (this.#traffic.retiring) return Promise.resolve();
    const address = this.#table.named(app)?.gear?.address;
    const before = this.#ports.get(app);
    if (before && isDeepStrictEqual(before.address, address)) return before.listening;
    before?.server.close();
    this.#ports.delete(app);
    if (!address) return Promise.resolve();
    const server = this.#servers.create((request, response, upgrading) =>
      this.#take(app, request, response, upgrading),
    );
    const listening =
      inherited === undefined ? listenOn(server, address) : listenOnInherited(server, inherited);
    const port = { address, server, listening };
    this.#ports.set(app, port);
    port.listening.catch(() => this.#ports.get(app) === port && this.#ports.delete(app));
    return port.listening;
  }

  followAll(routes: Route[]): void {
    for (const app of new Set([...this.#ports.keys(), ...routes.map((route) => route.app)]))
      void this.follow(app);
  }

  #take(app: string, request: Request, response: Response, upgrading: boolean): void {
    if (request.headers[PROBE_HEADER] !== undefined) {
      const route = this.#table.named(app);
      if (this.#traffic.retiring) response.shouldKeepAlive = false;
      void this.#serves(route).then((serving) => answerProbe(request, response, route?.gear, serving));
      return;
    }
    // An edge whose list is out of date may send another app's requests to a port that has changed hands.
    const key = request.headers[EDGE_HEADER];
    const find = (): Route | Refusal => {
      const route = this.#table.named(app);
      return route && (key === undefined || key === route.gear?.key) ? route : GONE;
    };
    new Exchange(request, response, this.#table, this.#traffic, { find, upgrading }).start();
  }

  /** An app that crashes while its agent is away keeps its route, so one that has refused a request is tried. */
  async #serves(route: Route | undefined): Promise<boolean> {
    if (route?.mode !== 'serve' || route.ailing) return false;
    if (!this.#table.refusing.has(route.app)) return true;
    const serving = (await Promise.all(route.targets.map(({ address }) => accepts(address)))).includes(true);
    if (serving) this.#table.refusing.delete(route.app);
    return serving;
  }
}

function accepts(address: Address): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(address, () => resolve(true)).on('error', () => resolve(false));
    socket.once('connect', () => socket.destroy());
  });
}
