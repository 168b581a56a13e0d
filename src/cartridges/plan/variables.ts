import { createHmac } from 'node:crypto';
import { assetPath } from '../../base/assets.ts';
import { hostsOf } from '../../gear/settings.ts';
import type { Environment, GearState } from '../../gear/state.ts';
import type { Plan } from './plan.ts';

/**
 * The variables that a plan gives defaults to. In a value, `${NAME}` stands for a variable of `given` or for one of the
 * names below. A value is left out where it names something that is not set, as HOST is not in a build.
 */
export function planVariables(
  plan: Plan,
  given: Environment,
  host: { state: GearState; tools: string; building: boolean },
): Environment {
  const { app, settings, secret_token } = host.state;
  const known: Environment = {
    ...given,
    /** The assets/ directory of this package. */
    ASSETS: assetPath('').replace(/\/$/, ''),
    /** A directory of the gear that outlasts builds, for the caches of compilers and installers. */
    TOOLS: host.tools,
    DOMAINS: hostsOf(app, settings).join(','),
  };
  const templates = Object.entries({ ...plan.env, ...(host.building && plan.build_env) });
  const values = templates.flatMap(([name, template]): [string, string][] => {
    const names = [...template.matchAll(PLACEHOLDER)].map(([, each = '']) => each);
    if (!names.every((each) => Object.hasOwn(known, each))) return [];
    return [[name, template.replace(PLACEHOLDER, (_, each: string) => known[each] ?? '')]];
  });
  // Each key is derived apart, so that one which leaks tells nothing of the others.
  const secrets = Object.entries(plan.secrets ?? {})
    .filter(([, { unless }]) => !unless || !given[unless])
    .map(([name, { encoding, prefix = '' }]): [string, string] => [
      name,
      prefix + createHmac('sha256', secret_token).update(name).digest(encoding),
    ]);
  return Object.fromEntries([...values, ...secrets]);
}

const PLACEHOLDER = /\$\{(\w+)\}/g;
