import type { IncomingMessage } from 'node:http';
import { plainAddress } from '../base/address.ts';
import type { Route } from '../protocol/router.ts';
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

export interface Destination {
  host: string;
  path: string;
}

/** A request line with a whole URL overrides the Host header (RFC 9112, section 3.2.2). */
export function destinationOf(request: IncomingMessage): Destination {
  const url = request.url ?? '/';
  const absolute = url.startsWith('/') ? null : /^https?:\/\/([^/?#]*)\/?(.*)$/i.exec(url);
  if (absolute) return { host: absolute[1] ?? '', path: `/${absolute[2]}` };
  return { host: request.headers.host ?? '', path: url };
}

/** The headers for the app, as a flat list of names and values that keeps repeats, order and letter case. */
export function headersForApp(request: IncomingMessage, host: string, route: Route | undefined): string[] {
  const { headers } = request;
  const fromEdge = route?.gear !== undefined && headers[EDGE_HEADER] === route.gear.key;
  const list = endToEnd(request, fromEdge ? NOT_FROM_AN_EDGE : NOT_FROM_A_CLIENT, ['Host', host]);
  if (!fromEdge) describeClient(request, host, list);
  if (route?.pool) list.push(EDGE_HEADER, route.pool.key);
  if (headers['transfer-encoding']) list.push('Transfer-Encoding', headers['transfer-encoding']);
  else if (headers['content-length']) list.push('Content-Length', headers['content-length']);
  return list;
}

export function headersForClient(response: IncomingMessage): string[] {
  const list = endToEnd(response, NOT_TO_THE_CLIENT, []);
  const { 'content-length': length, 'transfer-encoding': coding } = response.headers;
  // Last, because Node re-encodes a Content-Disposition that follows it.
  if (length !== undefined && coding === undefined) list.push('Content-Length', length);
  return list;
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

export function pairs(list: string[]): [string, string][] {
  return list.flatMap((name, index): [string, string][] =>
    index % 2 ? [] : [[name, list[index + 1] ?? '']],
  );
}

function describeClient({ headers, socket }: IncomingMessage, host: string, list: string[]): void {
  const client = plainAddress(socket.remoteAddress ?? '');
  const earlier = headers['x-forwarded-for'];
  list.push('X-Forwarded-For', earlier ? `${String(earlier)}, ${client}` : client);
  list.push('X-Forwarded-Host', host, 'X-Forwarded-Proto', 'http');
  list.push('X-Forwarded-Port', String(socket.localPort), 'X-Real-IP', client, 'X-Client-IP', client);
}

function endToEnd(message: IncomingMessage, dropped: Set<string>, list: string[]): string[] {
  const { rawHeaders } = message;
  const named = message.headers.connection?.toLowerCase().split(/\s*,\s*/);
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const name = rawHeaders[index] ?? '';
    const lower = name.toLowerCase();
    if (!dropped.has(lower) && !named?.includes(lower)) list.push(name, rawHeaders[index + 1] ?? '');
  }
  return list;
}
