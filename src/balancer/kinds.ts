import { z } from 'zod';
import { caddyAdvice, caddySettings } from './caddy/settings.ts';
import type { Driver } from './driver.ts';
import { haproxySettings } from './haproxy/settings.ts';

/** The programs that can be an app's edge. */
export const edgeSettings = z.discriminatedUnion('kind', [haproxySettings, caddySettings]);

export type EdgeSettings = z.output<typeof edgeSettings>;

/** `id` marks all that is this edge's in the program's configuration. Most daemons never load a driver. */
export async function driverFor(id: string, settings: EdgeSettings): Promise<Driver> {
  switch (settings.kind) {
    case 'haproxy':
      return new (await import('./haproxy/haproxy.ts')).Haproxy(id, settings);
    case 'caddy':
      return new (await import('./caddy/caddy.ts')).Caddy(id, settings);
  }
}

export function adviceFor(settings: EdgeSettings): string | undefined {
  return settings.kind === 'caddy' ? caddyAdvice(settings) : undefined;
}
