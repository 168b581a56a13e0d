import { hostname } from 'node:os';
import type { TrafficAddress } from '../balancer/built-in.ts';
import { type Address, formatAddress, isWildcard } from '../base/address.ts';
import { hostsOf } from '../gear/settings.ts';
import { staysOnHost } from '../protocol/trust.ts';
import type { ApiContext } from './access.ts';
import type { AppOperations } from './operations.ts';
import type { AppLinks } from './views.ts';

export function appUrl(app: AppOperations, traffic: TrafficAddress): string {
  return domainUrl(hostsOf(app.name, app.settings)[0], traffic);
}

export function domainUrl(domain: string, { port, https }: TrafficAddress): string {
  const origin = https?.certified(domain)
    ? `https://${domain}:${https.publicPort}`
    : `http://${domain}:${port}`;
  return origin.replace(/^(https:.*):443$|^(http:.*):80$/, '$1$2');
}

export function gitUrl(c: ApiContext, app: string, listen: Address): AppLinks['git_url'] {
  if (c.env.door === 'network') return `${reachedOrigin(c)}/git/${app}.git`;
  const own = formatAddress({ ...listen, host: isWildcard(listen.host) ? hostname() : listen.host });
  return `${!staysOnHost(listen.host) || isProxiedTls(c) ? 'https' : 'http'}://${own}/git/${app}.git`;
}

/** The address by which a remote client reached us, which is right behind a tunnel or a proxy too. */
export function reachedOrigin(c: ApiContext): string {
  const secure = 'encrypted' in c.env.incoming.socket || isProxiedTls(c);
  return `${secure ? 'https' : 'http'}://${new URL(c.req.url).host}`;
}

function isProxiedTls(c: ApiContext): boolean {
  return c.req.header('x-forwarded-proto') === 'https';
}
