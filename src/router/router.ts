import type { Server } from 'node:net';
import type { Address } from '../base/address.ts';
import { GearError, hasCode, messageOf } from '../base/errors.ts';
import { waitUntil } from '../base/time.ts';
import type { Files } from '../protocol/handover.ts';
import { DEFAULT_LIMITS } from '../protocol/limits.ts';
import type { Configuration, Listening, Route, RouterBequest } from '../protocol/router.ts';
import { type Arrival, Exchange } from './exchange.ts';
import { GearPorts } from './gear-ports.ts';
import { Keyring } from './keyring.ts';
import type { Take } from './messages.ts';
import { PublicPort } from './public-port.ts';
import type { Refusal } from './refusal.ts';
import { createSecureServer } from './secure-server.ts';
import { descriptorOf, Servers, stopAccepting } from './server.ts';
import { RouteTable } from './table.ts';
import { Traffic } from './traffic.ts';

const CLOSE_GRACE_MS = 5000;
const NO_APP: Refusal = { status: 404, text: 'No app answers for this host name.' };

/** The HTTP proxy in front of every app on a host, or at the edge of a fleet. */
export class Router {
  readonly traffic = new Traffic();
  readonly table = new RouteTable(this.traffic);
  readonly keyring = new Keyring(this.table);
  readonly #servers = new Servers();
  readonly ports = new GearPorts(this.table, this.traffic, this.#servers);
  readonly #plain = new PublicPort(() => this.#servers.create(this.#taker(this.keyring.divertPlain)));
  readonly #secure = new PublicPort(() =>
    createSecureServer(this.#servers, this.keyring, this.#taker(this.keyring.divertSecure)),
  );

  /** Has every route and certificate before it takes a connection. */
  async configure({ listen, routes, https, credentials, limits }: Configuration): Promise<Listening> {
    this.table.replace(routes);
    this.ports.followAll(routes);
    this.keyring.replace(credentials);
    this.#servers.watch.limits = limits ?? DEFAULT_LIMITS;
    if (this.traffic.retiring) return listen;
    // First, so that no request misses its redirect. But the plain port must not stay shut because this one is taken.
    const secure = this.#listenSecurely(https);
    await secure.catch(() => {});
    return { ...(await this.listen(listen)), https: await secure };
  }

  listen(wanted: Address): Promise<Address> {
    return this.#plain.listen(wanted);
  }

  async close(): Promise<void> {
    const { server } = this.#plain;
    this.#plain.close();
    this.#secure.close();
    this.table.replace([]);
    this.ports.followAll([]);
    await waitUntil(() => this.traffic.idle, CLOSE_GRACE_MS);
    server?.closeAllConnections();
  }

  files(): Files {
    return Object.fromEntries(this.#sockets().map(([name, server]) => [name, descriptorOf(server)]));
  }

  bequeath(): RouterBequest {
    const secure = this.#secure.address;
    return {
      listen: this.#plain.address,
      https: secure && { listen: secure, public_port: this.keyring.publicPort },
      credentials: this.keyring.credentials,
      limits: this.#servers.watch.limits,
      ...this.table.bequeath(),
    };
  }

  /** Has every route and certificate before it takes a connection. */
  async inherit(bequest: RouterBequest, files: Files): Promise<void> {
    const { listen, https, credentials, limits, routes, soundings } = bequest;
    this.table.replace(routes);
    for (const [app, known] of Object.entries(soundings)) this.table.poolOf(app)?.assume(known);
    this.keyring.replace(credentials);
    this.keyring.publicPort = https?.public_port;
    this.#servers.watch.limits = limits ?? DEFAULT_LIMITS;
    await this.#secure.inherit(https?.listen, files.secure);
    await this.#plain.inherit(listen, files.public);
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

  async #listenSecurely(https: Configuration['https']): Promise<Address | undefined> {
    if (!https) {
      this.#secure.close();
      return (this.keyring.publicPort = undefined);
    }
    const address = await this.#secure.listen(https.listen).catch((error: unknown) => {
      if (!hasCode(error, 'listen_failed')) throw error;
      throw new GearError('listen_failed', messageOf(error), 'Choose another address with --https.');
    });
    this.keyring.publicPort = https.public_port ?? address.port;
    return address;
  }

  #sockets(): [string, Server][] {
    const sockets = this.ports.listening.map(([app, server]): [string, Server] => [`gear ${app}`, server]);
    for (const [name, { server }] of Object.entries({ public: this.#plain, secure: this.#secure }))
      if (server?.listening) sockets.push([name, server]);
    return sockets;
  }

  #taker(divert: Arrival['divert']): Take {
    const find = (host: string): Route | Refusal => this.table.find(host) ?? NO_APP;
    return (request, response, upgrading) =>
      new Exchange(request, response, this.table, this.traffic, { find, divert, upgrading }).start();
  }
}
