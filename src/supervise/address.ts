import { randomInt } from 'node:crypto';
import { createServer, type Server } from 'node:net';
import type { Address } from '../base/address.ts';
import { GearError, hasErrno } from '../base/errors.ts';

export const LOCALHOST = ['127.0.0.1', '::1'];

// Below the range from which Linux gives ports to outgoing connections, so none can take one before the app does.
const FIRST_PORT = 12_000;
const PORT_COUNT = 20_000;
let next = randomInt(PORT_COUNT);

// This only ends the reservations of instances that were never started.
const LONGEST_RESERVATION_MS = 3_600_000;
const reservations = new Map<number, { socket: Server; timer: NodeJS.Timeout }>();

/**
 * A loopback address and a port for one instance. The port is free on every address, because many apps ignore
 * HOST. It is reserved until `releasePort`, so two instances that start together never get the same one, even from two
 * agents. A daemon gets its `usual` address, or at least that port, if it can be had. An app may ask for a `host` that
 * it shares with others.
 */
export async function allocateAddress(usual?: Address, shared?: string): Promise<Address> {
  const host = shared ?? `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
  for (const address of usual && !shared ? [usual, { host, port: usual.port }] : [])
    if (await isFree(address)) return address;
  for (let tries = 0; tries < PORT_COUNT; tries++) {
    const port = FIRST_PORT + (next++ % PORT_COUNT);
    if (!(await reserve(port))) continue;
    if (await isFree({ port })) return { host, port };
    releasePort(port);
  }
  throw new GearError(
    'listen_failed',
    'No port is free for the app.',
    'Check the limit on open files: ulimit -n',
  );
}

/** Call this once the instance listens, or has failed to. */
export function releasePort(port: number): void {
  clearTimeout(reservations.get(port)?.timer);
  reservations.get(port)?.socket.close();
  reservations.delete(port);
}

/**
 * A port is free until its app has started, and an agent would take another agent's app at localhost for its own. An
 * abstract socket marks the port for every agent of this network namespace, and goes when its agent does.
 */
function reserve(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = createServer((client) => client.destroy()).unref();
    // A host that forbids such sockets must still be able to start apps.
    socket.once('error', (error) => resolve(!hasErrno(error, 'EADDRINUSE')));
    socket.listen(`\0gearshift-port-${port}`, () => {
      reservations.set(port, {
        socket,
        timer: setTimeout(releasePort, LONGEST_RESERVATION_MS, port).unref(),
      });
      resolve(true);
    });
  });
}

/** Whether the port is an instance's alone, on every address. A daemon's usual port is not. */
export function hasOwnPort({ port }: Address): boolean {
  return port >= FIRST_PORT;
}

export function isFree(address: Partial<Address>): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).once('error', () => resolve(false));
    server.listen(address, () => server.close(() => resolve(true)));
  });
}
