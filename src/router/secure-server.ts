import { createServer, type Server, type Socket } from 'node:net';
import type { SecureContext, TLSSocket } from 'node:tls';
import type { Limits } from '../protocol/limits.ts';
import type { ServedCertificate } from '../protocol/router.ts';
import { noteSecure } from './headers.ts';
import { Http2Client, http2Options } from './http2-client.ts';
import type { Keyring } from './keyring.ts';
import type { Take } from './messages.ts';
import type { Servers } from './server.ts';

/** The server of the HTTPS port, not yet listening. A name with no certificate fails the handshake. */
export async function createSecureServer(servers: Servers, keyring: Keyring, take: Take): Promise<Server> {
  // These take memory that a router with no HTTPS port can do without.
  const [tls, http2] = await Promise.all([import('node:tls'), import('node:http2')]);
  const { watch } = servers;
  const http1 = servers.create(take);
  const contexts = new WeakMap<ServedCertificate, SecureContext>();

  const contextFor = (name: string): SecureContext | undefined => {
    const certificate = keyring.certificateFor(name);
    if (certificate && !contexts.has(certificate))
      contexts.set(certificate, tls.createSecureContext({ cert: certificate.chain, key: certificate.key }));
    return certificate && contexts.get(certificate);
  };

  const handshaker = (limits: Limits): Server => {
    const multiplexer = http2.createServer(http2Options(limits));
    const attend = (socket: TLSSocket): void => {
      socket.disableRenegotiation();
      noteSecure(socket, keyring.publicPort);
      if (socket.alpnProtocol !== 'h2')
        return void http1.emit('connection', Object.assign(socket, { allowHalfOpen: true }));
      multiplexer.once('session', (session) =>
        watch.admit(socket, new Http2Client(socket, session, limits, take)),
      );
      multiplexer.emit('connection', socket);
    };
    return tls
      .createServer(
        {
          minVersion: 'TLSv1.2',
          ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
          SNICallback: (name, use) => use(null, contextFor(name)),
          handshakeTimeout: limits.handshake_ms,
        },
        attend,
      )
      .on('tlsClientError', (_, socket) => socket.destroy());
  };

  // Node's servers keep the limits that they were made with, and the port outlives a change of those.
  let current = { limits: watch.limits, server: handshaker(watch.limits) };
  return createServer({ noDelay: true }, (socket: Socket) => {
    if (current.limits !== watch.limits) current = { limits: watch.limits, server: handshaker(watch.limits) };
    watch.admit(socket.on('error', () => {}));
    current.server.emit('connection', socket);
  });
}
