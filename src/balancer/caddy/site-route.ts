import { formatAddress } from '../../base/address.ts';
import { PROBE_EVERY_MS } from '../../protocol/router.ts';
import { EDGE_HEADER, UNDELIVERED_HEADER } from '../../router/headers.ts';
import { PROBE_HEADER } from '../../router/probe.ts';
import type { Server, Site } from '../driver.ts';

/** The weight with which each address is listed. At 0 its requests are only counted. */
export type Listing = Record<string, number>;

const RETRIES = 20;
const CLIENT = ['{http.request.remote.host}'];

/** An app's route in Caddy's JSON. `secure`: whether its server speaks TLS. */
export function siteRoute(id: string, site: Site, listing: Listing, port: number, secure: boolean): object {
  const host = [{ host: site.hosts }];
  const counted = Object.keys(listing).filter((dial) => listing[dial] === 0);
  const proxy = {
    handler: 'reverse_proxy',
    upstreams: upstreamsOf(listing),
    // Caddy sends a request again only if the connection was not made, or if it is a GET.
    load_balancing: { selection_policy: { policy: 'random' }, retries: RETRIES },
    // A gear's router keeps an idle connection for longer than this, so it never closes one under a request.
    transport: {
      protocol: 'http',
      dial_timeout: '2s',
      compression: false,
      keep_alive: { idle_timeout: '30s' },
    },
    headers: {
      request: {
        set: {
          [EDGE_HEADER]: [site.key],
          'X-Real-IP': CLIENT,
          'X-Client-IP': CLIENT,
          'X-Forwarded-Port': [`${port}`],
        },
      },
      response: { delete: [UNDELIVERED_HEADER] },
    },
  };
  const health_checks = {
    active: {
      uri: '/',
      headers: { [PROBE_HEADER]: [site.key] },
      interval: `${PROBE_EVERY_MS}ms`,
      timeout: '3s',
      expect_status: 200,
    },
    passive: { fail_duration: '1s' },
  };
  const routes = [
    { handle: [{ handler: 'headers', request: { delete: ['gear-*', 'Forwarded'] } }] },
    // A load closes idle connections, on which a client may just be sending a POST. HTTP/2 has a way to say so.
    {
      match: [{ vars: { '{http.request.proto}': ['HTTP/1.1'] }, not: [{ header: { Upgrade: ['*'] } }] }],
      handle: [{ handler: 'headers', response: { set: { Connection: ['close'] } } }],
    },
    // A refused connection costs Caddy the request's body, unless it has read that before.
    {
      match: [{ header_regexp: { 'Content-Length': { pattern: '^[1-9][0-9]{0,4}$' } } }],
      handle: [{ handler: 'vars', gearshift_body: '{http.request.body}' }],
    },
    // Nothing gets past the first. Caddy forgets the count of an address that no handler lists.
    {
      handle: [
        { ...proxy, health_checks },
        { handler: 'reverse_proxy', upstreams: counted.map((dial) => ({ dial })) },
      ],
    },
  ];
  const errors = [
    // While no gear serves, their routers hold requests through a restart, and answer for a stopped app.
    {
      match: [{ vars_regexp: { '{http.error.message}': { pattern: '^(no upstreams available|dial )' } } }],
      handle: [proxy],
    },
    {
      handle: [{ handler: 'error', status_code: '{http.error.status_code}', error: '{http.error.message}' }],
    },
  ];
  return {
    '@id': id,
    // A host name that Caddy can see would turn a plain server, with the operator's sites on it, to HTTPS.
    match: secure ? host : [{ not: [{ not: host }] }],
    handle: [
      { handler: 'vars', gearshift_gears: listing },
      { handler: 'subroute', routes, errors: { routes: errors } },
    ],
    terminal: true,
  };
}

/** What a route that `siteRoute` made was made from. */
export function listingIn(route: unknown): Listing {
  const { handle } = Object(route) as { handle?: { gearshift_gears?: Listing }[] };
  return handle?.[0]?.gearshift_gears ?? {};
}

export function dialOf({ address }: Server): string {
  return formatAddress(address);
}

/** Caddy 2.6 has no weights, so an address is listed as often as its weight says, in the smallest such numbers. */
function upstreamsOf(listing: Listing): { dial: string }[] {
  const divisor = Object.values(listing).reduce(greatestDivisor, 0) || 1;
  return Object.entries(listing)
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([dial, weight]) => Array.from({ length: weight / divisor }, () => ({ dial })));
}

function greatestDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestDivisor(b, a % b);
}
