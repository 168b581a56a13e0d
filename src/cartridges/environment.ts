import type { Address } from '../base/address.ts';
import { assetPath } from '../base/assets.ts';
import { environmentFor, type Place } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import type { Environment } from '../gear/state.ts';
import type { Cartridge } from './cartridge.ts';
import type { Plan } from './plan/plan.ts';
import { storedPlan } from './plan/stored.ts';
import { planVariables } from './plan/variables.ts';
import { productionDefaults } from './production.ts';
import { withRuntimes } from './toolchain/provide.ts';

/** The environment of anything that runs in a deployment or its build. */
export function appEnvironment(
  gear: Gear,
  cartridge: Cartridge | undefined,
  user: Environment,
  place: Place,
): Environment {
  const address = place.address ?? usualAddress(gear, cartridge?.daemonPort);
  const usual = environmentFor(gear.paths, gear.state, user, {
    ...place,
    address,
    cartridge: cartridge?.openShiftName,
  });
  const given = withRuntimes(usual, gear.paths, place.paths);
  const plan = storedPlan(place.paths);
  const host = { state: gear.state, tools: gear.paths.tools, building: place.deployment === undefined };
  const env = {
    ...productionDefaults(given, place),
    ...(plan && planVariables(plan, given, host)),
    ...given,
    ...(place.slot === 'web' && preloading(plan, given)),
  };
  return cartridge?.environment?.(env, place.paths, gear.paths.tools) ?? env;
}

/** The plan's preloads are added to the user's NODE_OPTIONS. */
function preloading(plan: Plan | undefined, given: Environment): Environment {
  const options = (plan?.preload ?? []).map((name) => `--require ${JSON.stringify(assetPath(name))}`);
  return options.length > 0 ? { NODE_OPTIONS: [...options, given.NODE_OPTIONS ?? []].flat().join(' ') } : {};
}

/** A daemon keeps one address for as long as its gear lives, since its hooks write that into configuration files. */
export function usualAddress({ state }: Gear, daemonPort: number | undefined): Address | undefined {
  const octets = [...Buffer.from(state.id, 'hex').subarray(0, 3)].map((byte) => 1 + (byte % 254));
  return daemonPort === undefined ? undefined : { host: `127.${octets.join('.')}`, port: daemonPort };
}
