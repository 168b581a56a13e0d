import type { Route } from '../balancer/balancer.ts';
import { faceOf } from '../balancer/face.ts';
import { activeSlots, type GearState, servingInstance } from '../gear/state.ts';
import { safetyNet } from './transitions.ts';

// Between two starts of an app that keeps crashing, a prompt 503 is kinder than a long wait.
const HOLD_BETWEEN_STARTS_MS = 5000;

/** Where a gear's traffic goes in a given state. */
export function routeOf(state: GearState, uptime: number): Route {
  const { id, app, settings, post } = state;
  const route = {
    app: routeName(state),
    ...faceOf(app, settings),
    targets: [],
    ...(post && { gear: { id, address: post.address, key: post.key, rotation: post.rotation } }),
  };
  const serving = servingInstance(state);
  if (serving?.ready) {
    const targets = [serving, safetyNet(state, uptime) ?? []]
      .flat()
      .map(({ id, address }) => ({ id, address }));
    return { ...route, mode: 'serve', targets };
  }
  if (!activeSlots(state).includes('web') || state.stopped) return { ...route, mode: 'closed' };
  // With no failure on record, it is only waiting for its first start, as after a reboot.
  if (serving || state.activation || !state.notice || state.instances.some(({ slot }) => slot === 'web'))
    return { ...route, mode: 'hold' };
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
