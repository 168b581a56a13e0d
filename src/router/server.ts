import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { RoutedRequest, responseOnBareSocket } from './upgrade.ts';

// Longer than the 60 s for which common load balancers keep an idle connection, so that they close first.
const KEEP_ALIVE_MS = 75_000;

/** A server for app traffic, not yet listening. */
export function trafficServer(
  take: (request: IncomingMessage, response: ServerResponse, upgrading: boolean) => void,
): Server {
  const options = {
    IncomingMessage: RoutedRequest as typeof IncomingMessage,
    // An upload may take any time. The head of a request must still arrive within headersTimeout.
    requestTimeout: 0,
    headersTimeout: 60_000,
    keepAliveTimeout: KEEP_ALIVE_MS,
    maxHeaderSize: 32 << 10,
  };
  return createServer(options, (request, response) => take(request, response, false)).on(
    'upgrade',
    (request, _socket, head) => take(request, responseOnBareSocket(request, head), true),
  );
}
