import type { Route } from '../balancer/balancer.ts';
import { faceOf } from '../balancer/face.ts';
import { sinceBoot } from '../base/time.ts';
import type { Gear } from '../gear/gear.ts';
import { liveCanary } from '../gear/ledger.ts';
import { deploymentDomainsOf } from '../gear/settings.ts';
import { activeSlots, type GearState, type Instance, servingInstance } from '../gear/state.ts';
import { standbyOf, versionsAside } from './aside.ts';
import { assetsOf } from './assets.ts';
import { canaryInstance, sampleName } from './canary.ts';
import { safetyNet } from './transitions.ts';

// Between two starts of an app that keeps crashing, a prompt 503 is kinder than a long wait.
const HOLD_BETWEEN_STARTS_MS = 5000;

/** A gear's whole route, as it is now. */
export function presentRoute(gear: Gear, backingOff = false): Route {
  return { ...routeOf(gear.state, sinceBoot(), backingOff), ...assetsOf(gear) };
}

/** Where a gear's traffic goes in a given state. `backingOff`: its web process has failed, and waits for its next start. */
export function routeOf(state: GearState, uptime: number, backingOff = false): Route {
  const { id, app, settings, post } = state;
  const route = {
    app: routeName(state),
    ...faceOf(app, settings),
    targets: [],
    ...canaryOf(state),
    ...asideOf(state),
    ...(post && { gear: { id, address: post.address, key: post.key, rotation: post.rotation } }),
  };
  const serving = servingInstance(state);
  if (serving?.ready) {
    // After a hot deploy, a process that was started in an earlier deployment serves the active one's files.
    const current = { ...serving, deployment: state.active ?? serving.deployment };
    const targets = [current, safetyNet(state, uptime) ?? []].flat().map(targetOf);
    return { ...route, mode: 'serve', targets };
  }
  if (!activeSlots(state).includes('web') || state.stopped) return { ...route, mode: 'closed' };
  if (!backingOff || state.activation) return { ...route, mode: 'hold' };
  return { ...route, mode: 'hold', hold_ms: Math.min(route.hold_ms, HOLD_BETWEEN_STARTS_MS) };
}

/** The gear that an app began with keeps the app's name, so becoming one of several does not move its route. */
export function routeName({ id, app, post }: GearState): string {
  return post && post.fleet !== id ? `${app}/${id}` : app;
}

/** The deployment that `app-root/current` points at. Under recreate it moves before the `deploy` hook. */
export function linkedDeployment({ activation, active }: GearState): string | null {
  return activation?.step === 'replacing' ? activation.deployment : active;
}

function canaryOf(state: GearState): Pick<Route, 'canary'> {
  const [canary, instance] = [liveCanary(state), canaryInstance(state)];
  if (!canary || !instance || canary.state === 'starting') return {};
  const { id, state: phase, weight } = canary;
  const share = phase === 'promoting' ? 100 : weight;
  return {
    canary: { id, weight: share, sample: sampleName(canary), target: targetOf(instance) },
  };
}

/** A domain of the active deployment needs no targets of its own, but is kept out of a canary's split. */
function asideOf(state: GearState): Pick<Route, 'aside'> {
  const domains = [...deploymentDomainsOf(state.settings)];
  if (domains.length === 0) return {};
  const wanted = versionsAside(state);
  const aside = domains.map(([host, deployment]): NonNullable<Route['aside']>[number] => {
    if (deployment === state.active) return { host };
    const taken = ({ deployment: id, role, ready }: Instance): boolean =>
      id === deployment && role === 'candidate' && ready;
    const instance = standbyOf(state, deployment) ?? state.instances.find(taken);
    if (instance) return { host, mode: 'serve', targets: [targetOf(instance)] };
    return { host, mode: wanted.includes(deployment) ? 'hold' : 'closed', targets: [] };
  });
  return { aside };
}

function targetOf({ id, address, deployment }: Instance): Route['targets'][number] {
  return { id, address, deployment };
}
