import { GearError } from '../base/errors.ts';
import { shortId } from '../content/manifest.ts';
import { findDeployment, type Ledger, type Listed, latestServedFirst, spokenFor } from '../gear/ledger.ts';
import type { Deployment, GearState } from '../gear/state.ts';
import { versionsAside } from './aside.ts';

/** The deployments to remove. A gear of a scaled app keeps what the app keeps, and so do all the others. */
export function deploymentsToPrune(state: GearState, inUse: readonly string[]): Deployment[] {
  const { listed = [], dropped = [] } = state.post ?? {};
  const beyond = beyondRetention(state);
  return state.deployments.filter(
    (d) =>
      !listed.includes(d.id) && (beyond.includes(d) || dropped.includes(d.id)) && isAtRest(state, d, inUse),
  );
}

/**
 * `keep_deployments` counts the active one, then earlier good ones, then builds that were passed over, then those
 * rolled back from. Outside that count stay builds that wait to be activated, and the latest failure until something
 * newer has served.
 */
export function beyondRetention<Entry extends Listed>(state: Ledger<Entry>): Entry[] {
  const keep = state.settings.keep_deployments;
  const served = state.deployments.filter((deployment) => deployment.served !== null).sort(latestServedFirst);
  const newestServed = Math.max(
    0,
    ...served.filter((d) => (d.served ?? 0) > d.built).map(({ built }) => built),
  );
  const byBuild = state.deployments.toSorted((a, b) => b.built - a.built);
  const pending = byBuild.filter((d) => d.built > newestServed && d.built > (d.served ?? 0));
  const ranked = new Set([
    ...state.deployments.filter(({ id }) => id === state.active),
    ...served.filter(({ rolled_back }) => !rolled_back),
    ...byBuild.filter((d) => d.served === null && d.error === null && !pending.includes(d)),
    ...served,
  ]);
  const kept = [
    ...[...ranked].slice(0, keep),
    ...pending.filter(({ error }) => error === null).slice(0, keep),
    ...pending.filter(({ error }) => error !== null).slice(0, 1),
  ];
  const wanted = spokenFor(state);
  return state.deployments.filter((d) => !kept.includes(d) && !wanted.includes(d.id));
}

export function isAtRest(state: GearState, { id }: Deployment, inUse: readonly string[]): boolean {
  if (id === state.active || id === state.activation?.deployment || inUse.includes(id)) return false;
  return state.instances.every(({ deployment }) => deployment !== id) && !versionsAside(state).includes(id);
}

/** Each rollback goes one further back: a deployment that was rolled back from is not returned to unasked. */
export function rollbackTarget(state: Ledger, prefix: string | undefined): Listed {
  const refuse = (message: string, hint: string): GearError =>
    new GearError('no_rollback_target', message, hint);
  if (prefix === undefined) {
    const [target] = rollbackTargets(state);
    if (target) return target;
    throw refuse(
      `${state.app} has no earlier deployment to roll back to.`,
      `See what is kept with \`gear deployments -a ${state.app}\`, or deploy an older commit with \`gear deploy COMMIT\`.`,
    );
  }
  const target = findDeployment(state, prefix);
  const name = shortId(target.id);
  if (target.id === state.active)
    throw refuse(`${name} is the active deployment.`, 'Name another one, or none.');
  if (target.served === null)
    throw refuse(`${name} has never served.`, `To try it anyway: gear activate ${name}`);
  return target;
}

export function rollbackTargets(state: Ledger): Listed[] {
  return state.deployments
    .filter(({ id, served, rolled_back }) => id !== state.active && served !== null && !rolled_back)
    .sort(latestServedFirst);
}

/** What may go when the disk is full: failures, then those rolled back from, then the rest, oldest first. */
export function evictionOrder(state: GearState, inUse: readonly string[]): Deployment[] {
  const worth = ({ served, error, rolled_back }: Deployment): number =>
    served === null && error !== null ? 0 : rolled_back ? 1 : 2;
  const age = ({ served, built }: Deployment): number => Math.max(served ?? 0, built);
  return state.deployments
    .filter((deployment) =>
      isAtRest(state, deployment, [...inUse, ...(state.post?.needed ?? spokenFor(state))]),
    )
    .sort((a, b) => worth(a) - worth(b) || age(a) - age(b));
}
