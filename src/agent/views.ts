import type { AppState, DeploymentView, GearView } from '../api/views.ts';
import { formatAddress } from '../base/address.ts';
import type { Gear } from '../gear/gear.ts';
import { type Deployment, type GearState, type Instance, servingInstance, statusOf } from '../gear/state.ts';
import { pidsOf } from '../supervise/instance-process.ts';
import { isRunning } from '../supervise/process-table.ts';

export function appState(state: GearState): AppState {
  if (state.active === null) return 'empty';
  if (state.stopped) return 'stopped';
  return servingInstance(state)?.ready ? 'running' : 'starting';
}

export function gearView(
  { state, paths }: Gear,
  agent: string,
  passesChecks: (instance: Instance) => boolean,
): GearView {
  const serving = servingInstance(state);
  const instances = state.instances.map((instance) => ({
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
    healthy: serving !== undefined && passesChecks(serving) && isRunning(serving.process),
    pids: instances.filter(({ role }) => role === 'serving').flatMap(({ pids }) => pids),
    instances,
  };
}

export function deploymentView(state: GearState, deployment: Deployment): DeploymentView {
  const { id, dir, ref, commit, created_at, activations, cartridge, error } = deployment;
  return {
    id,
    dir,
    status: statusOf(state, deployment),
    ref,
    commit,
    created_at,
    activations,
    cartridge,
    error,
  };
}
