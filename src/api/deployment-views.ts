import { findDeployment, type Ledger, statusOf } from '../gear/state.ts';
import type { DeploymentView } from './views.ts';

/** The latest build comes first. */
export function deploymentViews(state: Ledger): DeploymentView[] {
  return state.deployments.toSorted((a, b) => b.built - a.built).map(({ id }) => deploymentView(state, id));
}

export function deploymentView(state: Ledger, id: string): DeploymentView {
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
