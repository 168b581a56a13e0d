import type { Server } from 'node:net';
import { type Address, listenOn } from '../base/address.ts';
import { listenOnInherited } from './server.ts';

/** One of the two addresses at which a router takes requests for any app. */
export class PublicPort<Kind extends Server> {
  readonly #create: () => Kind | Promise<Kind>;
  #listening: { server: Kind; address: Address } | undefined;

  constructor(create: () => Kind | Promise<Kind>) {
    this.#create = create;
  }

  get server(): Kind | undefined {
    return this.#listening?.server;
  }

  get address(): Address | undefined {
    return this.#listening?.address;
  }

  /** Port 0 keeps the port it already has. On a new address, the old one closes as its requests finish. */
  async listen(wanted: Address): Promise<Address> {
    const before = this.#listening;
    if (before?.address.host === wanted.host && [0, before.address.port].includes(wanted.port))
      return before.address;
    const server = await this.#create();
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

  async inherit(address: Address | undefined, fd: number | undefined): Promise<void> {
    if (!address || fd === undefined) return;
    this.#listening = { server: await this.#create(), address };
    await listenOnInherited(this.#listening.server, fd);
  }

  close(): void {
    this.#listening?.server.close();
    this.#listening = undefined;
  }
}
