import type { Server } from 'node:net';
import { GearError, hasErrno, messageOf } from './errors.ts';

export interface Address {
  host: string;
  port: number;
}

/** How many connections may wait to be accepted. */
export const BACKLOG = 4096;

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isLoopback(host: string): boolean {
  return /^(127\.|localhost$|::1$)/.test(host);
}

/** A socket that listens on both families shows an IPv4 address in IPv6 form. */
export function plainAddress(host: string): string {
  return host.replace(/^::ffff:(?=\d+\.)/, '');
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

/** Listens, and returns the address with its real port where 0 was asked for. */
export function listenOn(server: Server, address: Address): Promise<Address> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => reject(listenError(address, error));
    server.once('error', fail).listen({ ...address, backlog: BACKLOG }, () => {
      server.off('error', fail);
      const bound = server.address();
      resolve({ host: address.host, port: typeof bound === 'object' && bound ? bound.port : address.port });
    });
  });
}

function listenError(address: Address, error: Error): GearError {
  let cause = messageOf(error);
  if (hasErrno(error, 'EADDRINUSE')) cause = 'another program uses it';
  if (hasErrno(error, 'EACCES')) cause = 'a port below 1024 needs root or CAP_NET_BIND_SERVICE';
  return new GearError(
    'listen_failed',
    `Cannot listen on ${formatAddress(address)}: ${cause}.`,
    'Choose another address with --listen (API and git) or --http (app traffic).',
  );
}
