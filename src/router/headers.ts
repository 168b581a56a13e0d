import type { Socket } from 'node:net';
import { plainAddress } from '../base/address.ts';
import type { Route } from '../protocol/router.ts';
import { type Answer, listOf } from './answer-parser.ts';
import type { Request } from './messages.ts';
import { PROBE_HEADER } from './probe.ts';

const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
];

/** With this header an edge shows a gear's router that the forwarding headers are its own, not a client's. */
export const EDGE_HEADER = 'gear-edge';

/** On a refusal by a gear's router: its app has not seen the request, so the edge may give that to another gear. */
export const UNDELIVERED_HEADER = 'gear-undelivered';

const NOT_TO_THE_CLIENT = new Set([...HOP_BY_HOP, 'content-length', UNDELIVERED_HEADER]);

const NOT_FROM_AN_EDGE = new Set([
  ...HOP_BY_HOP,
  // These are written afresh, so that the two hops cannot disagree on framing.
  'host',
  'content-length',
  EDGE_HEADER,
  PROBE_HEADER,
  // The router has already answered it.
  'expect',
]);

const NOT_FROM_A_CLIENT = new Set([
  ...NOT_FROM_AN_EDGE,
  // Written afresh too, so that a client cannot forge them.
  'forwarded',
  'x-client-ip',
  'x-real-ip',
  'x-forwarded-for',
  'x-forwarded-host',
  'x-forwarded-port',
  'x-forwarded-proto',
]);

/** The forwarding headers that are the same for each request on a connection, given its host name. */
const clients = new WeakMap<Socket, { host: string; rest: string }>();

/** The public port of each connection that came over TLS. */
const securePorts = new WeakMap<Socket, number | undefined>();

export function noteSecure(socket: Socket, publicPort: number | undefined): void {
  securePorts.set(socket, publicPort);
}

export interface Destination {
  host: string;
  path: string;
}

/** A request line with a whole URL overrides the Host header (RFC 9112, section 3.2.2). */
export function destinationOf(request: Request): Destination {
  const url = request.url ?? '/';
  const absolute = url.startsWith('/') ? null : /^https?:\/\/([^/?#]*)\/?(.*)$/i.exec(url);
  if (absolute) return { host: absolute[1] ?? '', path: `/${absolute[2]}` };
  return { host: request.headers.host ?? '', path: url };
}

/** The request's line and headers for the app. Headers keep their repeats, order and letter case. */
export function headForApp(
  request: Request,
  { host, path }: Destination,
  route: Route | undefined,
  upgrading: boolean,
): string {
  const { headers, rawHeaders } = request;
  const fromEdge = route?.gear !== undefined && headers[EDGE_HEADER] === route.gear.key;
  const dropped = fromEdge ? NOT_FROM_AN_EDGE : NOT_FROM_A_CLIENT;
  const named = headers.connection === undefined ? undefined : listOf(headers.connection);
  let head = `${request.method} ${path} HTTP/1.1\r\nHost: ${host}\r\n`;
  // Node's strict parser lets no line break into a name or a value.
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] ?? '';
    const lower = name.toLowerCase();
    if (!dropped.has(lower) && !named?.includes(lower)) head += `${name}: ${rawHeaders[index + 1]}\r\n`;
  }
  if (!fromEdge) head += describeClient(request, host);
  if (route?.pool) head += `${EDGE_HEADER}: ${route.pool.key}\r\n`;
  head += framing(request);
  if (upgrading) return `${head}Connection: Upgrade\r\nUpgrade: ${headers.upgrade}\r\n\r\n`;
  // Never "close": an app that answered before it had read the body would reset the connection under its answer.
  return `${head}Connection: keep-alive\r\n\r\n`;
}

/** A flat list of names and values. */
export function headersForClient(
  { headers, names, options, length }: Answer,
  trailersFit: boolean,
): string[] {
  const list: string[] = [];
  for (let index = 0; index < names.length; index++) {
    const name = names[index] ?? '';
    if (!NOT_TO_THE_CLIENT.has(name) && !options.includes(name) && (trailersFit || name !== 'trailer'))
      list.push(headers[2 * index] ?? '', headers[2 * index + 1] ?? '');
  }
  // Last, because Node re-encodes a Content-Disposition that follows it.
  if (length !== undefined) list.push('Content-Length', length);
  return list;
}

export function headerOf({ headers, names }: Answer, name: string): string | undefined {
  const index = names.indexOf(name);
  return index < 0 ? undefined : headers[2 * index + 1];
}

export function isSafe({ method }: Request): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

export function hasBody({ headers }: Request): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

export function pairs(list: string[]): [string, string][] {
  return list.flatMap((name, index): [string, string][] =>
    index % 2 ? [] : [[name, list[index + 1] ?? '']],
  );
}

function describeClient({ headers, socket }: Request, host: string): string {
  let known = clients.get(socket);
  if (known?.host !== host) {
    const client = plainAddress(socket.remoteAddress ?? '');
    const rest = [
      client,
      `X-Forwarded-Host: ${host}`,
      `X-Forwarded-Proto: ${securePorts.has(socket) ? 'https' : 'http'}`,
      `X-Forwarded-Port: ${securePorts.get(socket) ?? socket.localPort}`,
      `X-Real-IP: ${client}`,
      `X-Client-IP: ${client}\r\n`,
    ].join('\r\n');
    clients.set(socket, (known = { host, rest }));
  }
  const earlier = headers['x-forwarded-for'];
  return earlier ? `X-Forwarded-For: ${String(earlier)}, ${known.rest}` : `X-Forwarded-For: ${known.rest}`;
}

function framing(request: Request): string {
  const { 'transfer-encoding': coding, 'content-length': length } = request.headers;
  if (coding) return `Transfer-Encoding: ${coding}\r\n`;
  if (length) return `Content-Length: ${length}\r\n`;
  // Some servers refuse a POST that gives no length.
  return isSafe(request) ? '' : 'Content-Length: 0\r\n';
}
