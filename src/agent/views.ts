import type { AppState, DeploymentView, GearView } from '../api/views.ts';
import { formatAddress } from '../base/address.ts';
import type { Gear } from '../gear/gear.ts';
import {
  findDeployment,
  type GearState,
  type Instance,
  isServing,
  isUp,
  servingInstance,
  statusOf,
} from '../gear/state.ts';
import { isAlive, pidsOf } from '../supervise/instance-process.ts';

export function appState(state: GearState): AppState {
  if (state.active === null) return 'empty';
  if (state.stopped) return 'stopped';
  if (!isServing(state)) return 'starting';
  return isUp(state) ? 'running' : 'degraded';
}

export function gearView(
  { state, paths }: Gear,
  agent: string,
  passesChecks: (instance: Instance) => boolean,
): GearView {
  const serving = servingInstance(state);
  const webFirst = state.instances.toSorted((a, b) => Number(b.slot === 'web') - Number(a.slot === 'web'));
  const instances = webFirst.map((instance) => ({
    process: instance.slot,
    deployment: instance.deployment,
    role: instance.role,
    ready: instance.ready,
    address: formatAddress(instance.address),
    pids: pidsOf(instance),
  }));
  return {
    id: state.id,
    agent,
    home: paths.home,
    deployment: state.active,
    in_rotation: serving?.ready === true,
    healthy:
      isUp(state) &&
      state.instances.every(
        (instance) => instance.role !== 'serving' || (passesChecks(instance) && isAlive(instance)),
      ),
    pids: instances.filter(({ role }) => role === 'serving').flatMap(({ pids }) => pids),
    instances,
  };
}

export function deploymentView(state: GearState, id: string): DeploymentView {
  const deployment = findDeployment(state, id);
  const { dir, ref, commit, created_at, activations, cartridge, error, slots } = deployment;
  return {
    id,
    dir,
    status: statusOf(state, deployment),
    ref,
    commit,
    created_at,
    activations,
    cartridge,
    processes: slots,
    error,
  };
}
