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

/** A remote client gets the address by which it reached us, which is right behind a tunnel or a proxy too. */
export function gitUrl(c: ApiContext, app: string, listen: Address): AppLinks['git_url'] {
  const own = formatAddress({ ...listen, host: isWildcard(listen.host) ? hostname() : listen.host });
  const secure = c.env.door === 'network' ? 'encrypted' in c.env.incoming.socket : !staysOnHost(listen.host);
  const scheme = secure || c.req.header('x-forwarded-proto') === 'https' ? 'https' : 'http';
  return `${scheme}://${c.env.door !== 'network' ? own : new URL(c.req.url).host}/git/${app}.git`;
}
