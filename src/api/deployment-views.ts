import { hasCode } from '../base/errors.ts';
import { findDeployment, heldBy, type Ledger, liveCanary, statusOf } from '../gear/ledger.ts';
import type { Activated, DeploymentView, RolloutView } from './views.ts';

/** The latest build comes first. */
export function deploymentViews(state: Ledger): DeploymentView[] {
  return state.deployments.toSorted((a, b) => b.built - a.built).map(({ id }) => deploymentView(state, id));
}

/** What a deploy answers with in place of an activation, if the app is held on its active deployment. */
export function waitingView(state: Ledger, id: string): Activated | undefined {
  const waiting = heldBy(state);
  if (!waiting) return undefined;
  return { ...deploymentView(state, id), ...(id !== state.active && { waiting }) };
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

/** A status's `rollback_to`. `choose` gives the target of a rollback with no id, or throws. */
export function rollbackView(state: Ledger, choose: () => string): string | null {
  if (liveCanary(state)) return state.active;
  try {
    return choose();
  } catch (error) {
    if (hasCode(error, 'no_rollback_target')) return null;
    throw error;
  }
}

export function isUnderWay(rollout: RolloutView | null | undefined): boolean {
  return ['running', 'reverting', 'halting'].includes(rollout?.state ?? '');
}
