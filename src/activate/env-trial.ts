import {
  applyEnvironment,
  changedNames,
  environmentOf,
  holdEnvironment,
  patchBetween,
  patched,
  undoEnvironment,
  valuesOf,
} from '../gear/env-changes.ts';
import type { Gear } from '../gear/gear.ts';
import { environmentHash } from '../gear/record.ts';
import {
  activeSlots,
  type Environment,
  type EnvPatch,
  type GearState,
  type Instance,
} from '../gear/state.ts';

// A change of a running app's environment is on trial until the main process has lasted through `standby_seconds`
// with it. The trial is in the gear's state, so it needs no standby instance and outlasts a reboot.

/** Records the environment of a deployment that is about to become the active one. */
export function switchEnvironment(state: GearState, id: string, env: Environment): void {
  const previous = patchBetween(env, environmentOf(state, id));
  const changes = Object.keys(previous).length > 0;
  if (id !== state.active || (changes && state.activation?.kind === 'start')) delete state.env_trial;
  // A change that follows another during its trial is tried with it, against the last environment that held.
  else if (changes) setTrial(state, patchBetween(env, patched(env, { ...previous, ...state.env_trial })));
  if (state.post) {
    delete state.post.env_reverted;
    holdEnvironment(state, id, env);
  } else if (changes) applyEnvironment(state, id, env);
}

/** Returns a function that puts back all that the state now says of the environment. */
export function saveEnvironment({ env, env_trial, deployments }: GearState): (state: GearState) => void {
  const held = new Map(deployments.map(({ id, held_env }) => [id, held_env]));
  return (state) => {
    Object.assign(state, { env, env_trial });
    for (const deployment of state.deployments) deployment.held_env = held.get(deployment.id);
  };
}

/**
 * For when the active deployment's main process has failed. It undoes a change that is on trial. If a `standby` takes
 * over, the environment is the standby's from now on.
 */
export function revertEnvironment(state: GearState, standby?: Instance): void {
  const { active, post, env_trial: trial = {} } = state;
  const failed = environmentOf(state, active);
  // The standby may itself have been started with the first of several changes, which then stays on trial.
  const remaining = standby ? patchBetween(standby.env, patched(standby.env, trial)) : {};
  const stillOnTrial = valuesOf(standby?.env ?? {}, Object.keys(remaining));
  const reverted = patched(failed, { ...trial, ...stillOnTrial });
  const previous = patchBetween(failed, reverted);
  setTrial(state, remaining);
  // The record of a scaled app is for its conductor to change.
  if (post) holdEnvironment(state, active, reverted);
  else undoEnvironment(state, previous);
  if (standby) holdEnvironment(state, standby.deployment, standby.env);
  if (post && changedNames(failed, environmentOf(state, active)).length > 0)
    post.env_reverted = { from: environmentHash(failed), previous };
}

/** Whether the failure of this process speaks against the change on trial. A worker may end with 0 by design. */
export function failsTrial(state: GearState, slot: string, why: string): boolean {
  const byDesign = slot !== 'web' && why.includes('exited with status 0');
  return state.env_trial !== undefined && slot === activeSlots(state)[0] && !byDesign;
}

/** The supervisor's duty while the main process serves with a change that is on trial. */
export async function awaitEndOfTrial(
  gear: Gear,
  { since }: Instance,
  now: () => number,
  signal: AbortSignal,
): Promise<void> {
  const left = (): number => since + gear.state.settings.standby_seconds * 1000 - now();
  while (left() > 0) await gear.nextChange(left() + 1, signal);
  await gear.force((state) => {
    if (!signal.aborted) delete state.env_trial;
  });
}

function setTrial(state: GearState, previous: EnvPatch): void {
  if (Object.keys(previous).length > 0) state.env_trial = previous;
  else delete state.env_trial;
}
