import { z } from 'zod';
import { readIfExists } from '../../base/files.ts';
import { listenAddress } from '../places.ts';

export const caddySettings = z.strictObject({
  kind: z.literal('caddy'),
  admin: z
    .string()
    .max(4096)
    .refine(
      (text) => /^\/\P{Cc}+$/u.test(text) || (/^http:\/\/[\w.:[\]-]+\/?$/.test(text) && URL.canParse(text)),
      'give http://HOST:PORT or the absolute path of a socket',
    )
    .default('http://localhost:2019')
    .describe("Caddy's admin API: a URL, or the path of a Unix socket"),
  listen: listenAddress.describe("The address of one of Caddy's servers, which is made if there is none"),
});

export type CaddySettings = z.output<typeof caddySettings>;

/** What the operator must still do for a Caddy on this host to lose no request. */
export function caddyAdvice({ admin }: CaddySettings): string | undefined {
  const local = /^(\/|http:\/\/(localhost\b|127\.|\[::1\]))/.test(admin);
  if (!local || readIfExists('/proc/sys/net/ipv4/tcp_migrate_req')?.toString().trim() === '1')
    return undefined;
  return 'Caddy may reset a new connection whenever gears are added or removed. To prevent that: sysctl -w net.ipv4.tcp_migrate_req=1';
}
