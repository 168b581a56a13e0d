import { z } from 'zod';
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
