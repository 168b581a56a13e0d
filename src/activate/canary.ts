import { shortId } from '../content/manifest.ts';
import { type Ledger, liveCanary } from '../gear/ledger.ts';
import type { GearState, Instance } from '../gear/state.ts';

// How a canary ends, as edits that a gear's state and a scaled app's record take alike.

/** With `blame`, its deployment gets the status `error`. */
export function abortCanary(state: Ledger, why: string, blame = false): void {
  const canary = liveCanary(state);
  if (!canary) return;
  Object.assign(canary, { state: 'aborted', why });
  const deployment = state.deployments.find(({ id }) => id === canary.deployment && id !== state.active);
  if (deployment && blame) deployment.error = why;
}

/** A canary is compared with what was active when it began, so every change of that ends it, unless it is its promotion. */
export function makeWay(state: Ledger, kind: string, deployment: string | null): void {
  const canary = liveCanary(state);
  if (!canary) {
    delete state.canary;
    return;
  }
  if (canary.state === 'promoting' && canary.deployment === deployment) return;
  const what = { activate: 'the activation', scale: 'the scaling' }[kind] ?? `the ${kind}`;
  const whose = deployment === null || deployment === state.active ? state.app : shortId(deployment);
  abortCanary(state, `It gave way to ${what} ${kind === 'rollback' ? 'to' : 'of'} ${whose}.`);
}

/** For the end of an activation that has succeeded. */
export function concludePromotion(state: Ledger): void {
  const canary = liveCanary(state);
  if (canary?.state === 'promoting' && canary.deployment === state.active) canary.state = 'promoted';
}

export function canaryInstance(state: GearState): Instance | undefined {
  const wanted = liveCanary(state)?.deployment;
  return state.instances.find(({ role, deployment }) => role === 'canary' && deployment === wanted);
}

/** Names the sample that the routers are taking. */
export function sampleName({ id, round }: { id: string; round: number }): string {
  return `${id}.${round}`;
}
