import type { Server } from 'node:http';
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext, type Server as TlsServer } from 'node:tls';
import { logFailure } from '../base/log.ts';
import { PEER_NAME } from '../protocol/trust.ts';
import type { Identity } from './identity.ts';
import type { KeyPair } from './key-pair.ts';

const TLS_HANDSHAKE = 0x16;
const PATIENCE_MS = 30_000;

/** Makes one port take both TLS and plain HTTP, by each connection's first byte. Handshakes wait for `ready`. */
export function takeTlsToo(server: Server, identity: Identity, ready: Promise<unknown>): void {
  const listeners = server.listeners('connection');
  const serve = (socket: Socket): void => {
    for (const listener of listeners) listener.call(server, socket);
  };
  let tls: { pair: KeyPair; server: TlsServer } | undefined;

  const decrypt = async (socket: Socket): Promise<void> => {
    await ready;
    const pair = await identity.shown();
    if (tls?.pair !== pair) tls = { pair, server: tlsServer(pair, identity).on('secureConnection', serve) };
    if (!socket.destroyed) tls.server.emit('connection', socket);
  };

  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    const drop = (): void => void socket.destroy();
    const silence = setTimeout(drop, PATIENCE_MS).unref();
    socket.on('error', drop).once('close', () => clearTimeout(silence));
    socket.once('end', drop).once('data', (first: Buffer) => {
      clearTimeout(silence);
      socket.off('end', drop).pause().unshift(first);
      if (first[0] === TLS_HANDSHAKE) {
        decrypt(socket).catch((error: unknown) => {
          logFailure('Starting TLS')(error);
          drop();
        });
      } else {
        serve(socket);
        socket.resume();
      }
    });
  });
}

function tlsServer(pair: KeyPair, identity: Identity): TlsServer {
  let own: SecureContext | undefined;
  return createServer({
    ...pair,
    handshakeTimeout: PATIENCE_MS,
    SNICallback(name, done) {
      if (name !== PEER_NAME) return done(null);
      identity.own().then((keys) => done(null, (own ??= createSecureContext(keys))), done);
    },
  }).on('tlsClientError', (_, socket) => socket.destroy());
}
