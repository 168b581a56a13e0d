import type { AppState, GearView } from '../api/views.ts';
import { formatAddress } from '../base/address.ts';
import type { Gear } from '../gear/gear.ts';
import {
  type GearState,
  type Instance,
  isServing,
  isUp,
  servingInstance,
  servingInstances,
} from '../gear/state.ts';
import { isAlive, pidsOf } from '../supervise/instance-process.ts';

export function appState(state: GearState): AppState {
  if (state.active === null) return 'empty';
  if (state.stopped) return 'stopped';
  if (!isServing(state)) return 'starting';
  return isUp(state) ? 'running' : 'degraded';
}

type Checks = (instance: Instance) => boolean;

export function gearView({ state, paths }: Gear, agent: string, passesChecks: Checks): GearView {
  const instances = instanceViews(state);
  return {
    id: state.id,
    agent,
    home: paths.home,
    deployment: state.active,
    in_rotation: servingInstance(state)?.ready === true,
    healthy: isHealthy(state, passesChecks),
    head: true,
    reachable: true,
    out: null,
    address: null,
    pids: instances.filter(({ role }) => role === 'serving').flatMap(({ pids }) => pids),
    instances,
  };
}

export function isHealthy(state: GearState, passesChecks: Checks): boolean {
  return (
    isUp(state) && servingInstances(state).every((instance) => passesChecks(instance) && isAlive(instance))
  );
}

export function instanceViews(state: GearState): GearView['instances'] {
  const webFirst = state.instances.toSorted((a, b) => Number(b.slot === 'web') - Number(a.slot === 'web'));
  return webFirst.map((instance) => ({
    process: instance.slot,
    deployment: instance.deployment,
    role: instance.role,
    ready: instance.ready,
    address: formatAddress(instance.address),
    pids: pidsOf(instance),
  }));
}
