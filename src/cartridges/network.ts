import { tenancyAt } from '../base/tenancy.ts';
import { inherited } from '../gear/environment.ts';
import type { Workplace } from '../supervise/command.ts';

const PROXY_SETTINGS = ['http_proxy', 'https_proxy', 'no_proxy'];

/**
 * Adds how the host reaches its registries: the agent's proxy variables and those named, in either case, unless the
 * app sets them. Installs get these; hooks and apps do not.
 */
export function withNetwork(place: Workplace, settings: string[]): Workplace {
  const own = new Set(Object.keys(place.env).map((name) => name.toLowerCase()));
  // An isolated app could not write to the agent's cache, and must not share one with other apps.
  if (tenancyAt(place.cwd)) own.add('npm_config_cache');
  const names = [...PROXY_SETTINGS, ...settings].filter((name) => !own.has(name));
  return {
    ...place,
    env: { ...inherited(names.flatMap((name) => [name, name.toUpperCase()])), ...place.env },
  };
}
