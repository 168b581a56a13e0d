import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import { WebSocket, WebSocketServer } from 'ws';
import { z } from 'zod';
import { type ErrorCode, GearError, messageOf, toGearError } from '../base/errors.ts';
import { connectToDaemon } from './connect.ts';
import { incompatible } from './line.ts';
import { LINK_PROTOCOL } from './link-messages.ts';
import type { Trust } from './trust.ts';

/** An agent dials its director here. */
export const DIRECTOR_PATH = '/v1/link';
/** An agent dials another here, as `/v1/peer/<that agent's id>/<the app's id>`. */
export const PEER_PATH = '/v1/peer';
export const JOIN_TOKEN_HEADER = 'gear-join-token';

const PATIENCE_MS = 4000;
const LIMITS = { maxPayload: 32 << 20, perMessageDeflate: false };

const refusalSchema = z.object({
  error: z.object({ code: z.string(), message: z.string(), hint: z.string() }),
});

/** `daemon` is a --listen URL. `use` gets the socket before any message can arrive, with our own address on it. */
export async function dial<T>(
  daemon: string,
  path: string,
  headers: Record<string, string>,
  use: (socket: WebSocket, ownAddress: string) => T,
  trust: Trust = {},
): Promise<T> {
  const failure = (why: string): GearError =>
    new GearError(
      'unreachable',
      `Cannot reach ${daemon}: ${why || 'the connection was refused'}.`,
      "Check that this is the daemon's --listen URL.",
    );
  const connection = await connectToDaemon(daemon, trust, PATIENCE_MS).catch((error: unknown) => {
    throw error instanceof GearError ? error : failure(messageOf(error));
  });
  return new Promise((resolve, reject) => {
    const unreachable = (why: string): void => reject(failure(why));
    // Node does not apply a request's time-out to a connection that it is handed.
    connection.setTimeout(PATIENCE_MS);
    const socket = new WebSocket(daemon + path, LINK_PROTOCOL, {
      ...LIMITS,
      headers,
      handshakeTimeout: PATIENCE_MS,
      createConnection: () => connection,
    });
    let ownAddress = '';
    socket.on('upgrade', (response) => (ownAddress = response.socket.localAddress ?? ''));
    socket.on('open', () => resolve(use(socket, ownAddress)));
    socket.on('error', (error) => unreachable(messageOf(error)));
    socket.on('unexpected-response', (_, response) => {
      text(response)
        .then((body) => refusalSchema.parse(JSON.parse(body)).error)
        .then(({ code, message, hint }) => reject(new GearError(code as ErrorCode, message, hint)))
        .catch(() => unreachable(`it answered with status ${response.statusCode}`))
        .finally(() => socket.terminate());
    });
  });
}

/** Decides on a request for a link: it throws to refuse, and otherwise returns what takes the socket. */
export type Doorkeeper = (request: IncomingMessage) => (socket: WebSocket) => void;

const server = new WebSocketServer({
  ...LIMITS,
  noServer: true,
  clientTracking: false,
  handleProtocols: () => LINK_PROTOCOL,
});

export function answerUpgrade(
  request: IncomingMessage,
  socket: Duplex,
  head: Buffer,
  doorkeeper: Doorkeeper,
): void {
  socket.on('error', () => socket.destroy());
  try {
    const take = doorkeeper(request);
    if (!request.headers['sec-websocket-protocol']?.split(/\s*,\s*/).includes(LINK_PROTOCOL))
      throw incompatible(`The daemon speaks ${LINK_PROTOCOL}, which was not offered.`);
    server.handleUpgrade(request, socket, head, take);
  } catch (cause) {
    refuseUpgrade(socket, toGearError(cause));
  }
}

const STATUS: Partial<Record<ErrorCode, number>> = {
  unauthorized: 401,
  tls_required: 403,
  not_found: 404,
  rate_limited: 429,
  not_leader: 503,
};

export function refuseUpgrade(socket: Duplex, error: GearError): void {
  const status = STATUS[error.code] ?? 422;
  const body = Buffer.from(JSON.stringify({ error }));
  socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nContent-Length: ${body.length}\r\n`);
  if ('retryAfter' in error) socket.write(`Retry-After: ${Number(error.retryAfter)}\r\n`);
  socket.write('Content-Type: application/json\r\nConnection: close\r\n\r\n');
  socket.end(body, () => socket.destroy());
}

export function bearerOf(request: IncomingMessage): string {
  return /^Bearer (\S+)$/i.exec(request.headers.authorization ?? '')?.[1] ?? '';
}
