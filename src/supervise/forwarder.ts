import { once } from 'node:events';
import { connect } from 'node:net';
import type { Address } from '../base/address.ts';
import { waitUntil } from '../base/time.ts';
import { tcpSockets } from './tcp-sockets.ts';

const ACCEPT_MS = 500;

/**
 * Whether connections to a forwarded address end at a socket that only reserves the port. Podman 5 as root listens on a
 * published port before it adds the rules that lead it to the container, and never accepts what arrives in between.
 */
export async function isOnlyReserved(address: Address): Promise<boolean> {
  const socket = connect(address).on('error', () => {});
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(ACCEPT_MS) });
    const { localPort = 0 } = socket;
    return !(await waitUntil(() => !awaitsAccept(address.port, localPort), ACCEPT_MS));
  } catch {
    // The health check that follows will say what is wrong.
    return false;
  } finally {
    socket.destroy();
  }
}

function awaitsAccept(serverPort: number, clientPort: number): boolean {
  return tcpSockets().some(
    ({ local, remote, state, inode }) =>
      local.port === serverPort && remote.port === clientPort && state === 'established' && inode === 0,
  );
}
