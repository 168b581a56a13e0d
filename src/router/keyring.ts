import type { TLSSocket } from 'node:tls';
import { appOf, type Credentials, type Route, type ServedCertificate } from '../protocol/router.ts';
import { type Destination, EDGE_HEADER, pairs } from './headers.ts';
import type { Request } from './messages.ts';
import type { Refusal } from './refusal.ts';
import { hostName, type RouteTable } from './table.ts';

const CHALLENGE_PATH = '/.well-known/acme-challenge/';
const MISDIRECTED: Refusal = { status: 421, text: 'This connection was opened for another host name.' };

/** The certificates that a router serves, and the requests that it answers by itself because of them. */
export class Keyring {
  /** Where clients reach HTTPS. Undefined while it is off. */
  publicPort: number | undefined;
  credentials: Credentials = { certificates: [], challenges: [] };
  readonly #table: RouteTable;
  #byHost = new Map<string, ServedCertificate>();

  constructor(table: RouteTable) {
    this.#table = table;
  }

  replace(credentials: Credentials = { certificates: [], challenges: [] }): void {
    this.credentials = credentials;
    this.#byHost = new Map(
      credentials.certificates.flatMap((each) => each.hosts.map((host) => [host, each])),
    );
  }

  /** Only while the name is that of the certificate's own app. */
  certificateFor(host: string): ServedCertificate | undefined {
    const name = hostName(host);
    const certificate = this.#byHost.get(name);
    const route = certificate && this.#table.anyFor(name);
    return route && appOf(route) === certificate.app ? certificate : undefined;
  }

  /** On the plain port: the answer to an authority's challenge, or the way to HTTPS. */
  readonly divertPlain = (
    route: Route,
    request: Request,
    { host, path }: Destination,
  ): Refusal | undefined => {
    if (this.publicPort === undefined) return undefined;
    if (path.startsWith(CHALLENGE_PATH)) {
      const challenge = this.credentials.challenges.find(
        (each) => each.host === hostName(host) && CHALLENGE_PATH + each.token === path,
      );
      if (challenge) return { status: 200, text: challenge.answer, type: 'text/plain' };
    }
    if (!route.redirect || !this.certificateFor(host) || cameThroughAnEdge(request)) return undefined;
    const port = this.publicPort === 443 ? '' : `:${this.publicPort}`;
    const location = `https://${hostName(host)}${port}${path.startsWith('/') ? path : '/'}`;
    return { status: 308, text: 'This site is served over HTTPS.', headers: ['Location', location] };
  };

  /** A browser sends a connection requests for every name in its certificate, and a wildcard may span apps. */
  readonly divertSecure = (route: Route, request: Request, { host }: Destination): Refusal | undefined => {
    const { servername } = request.socket as TLSSocket & { servername?: unknown };
    if (servername === host) return undefined;
    // Node does not know the name of a TLS 1.2 session that was resumed.
    if (typeof servername !== 'string') return this.certificateFor(host) ? undefined : MISDIRECTED;
    const opened = this.#table.anyFor(servername);
    return opened && appOf(opened) === appOf(route) ? undefined : MISDIRECTED;
  };
}

/**
 * A proxy that ends TLS itself would be sent in a loop. A client that only claims to be one loses its own redirect
 * and no more: the app is still told that the request was plain.
 */
function cameThroughAnEdge({ headers, rawHeaders }: Request): boolean {
  const saysHttps = ([name, value]: [string, string]): boolean =>
    (/^x-forwarded-proto$/i.test(name) && /^(https|wss)\b/i.test(value)) ||
    (/^forwarded$/i.test(name) && /\bproto="?https\b/i.test(value));
  return headers[EDGE_HEADER] !== undefined || pairs(rawHeaders).some(saysHttps);
}
