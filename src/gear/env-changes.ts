import { type Ledger, spokenFor } from './ledger.ts';
import type { FleetRecord } from './record.ts';
import { type Environment, type EnvPatch, type GearState, servingInstances } from './state.ts';

// An app has one environment, which `gear env` shows and which builds get. A change that was made with --no-restart
// must not reach the code that was deployed before it, so each of those deployments holds on to the earlier values
// in its `held_env`. A deploy or a restart of that deployment ends the hold.

/** A gear's state, or a scaled app's record. */
export type EnvLedger = Ledger & { env: Environment };

/** The environment that a deployment runs with, unless it is being deployed or restarted. */
export function environmentOf(ledger: EnvLedger, id: string | null): Environment {
  return patched(ledger.env, heldValues(ledger, id));
}

/** The names of the variables whose change has not reached a deployment. */
export function waitingNames(ledger: Ledger, id = ledger.active): string[] {
  return Object.keys(heldValues(ledger, id)).sort();
}

/** Whether the active deployment has this environment, and every process that serves was started with it. */
export function runsWith(state: GearState, env: Environment): boolean {
  const inUse = [environmentOf(state, state.active), ...servingInstances(state).map((each) => each.env)];
  return inUse.every((each) => changedNames(each, env).length === 0);
}

/** Stores a new environment, and leaves every deployment that runs or has served with the values that it has. */
export function deferEnvironment(ledger: EnvLedger, env: Environment, running: (string | null)[] = []): void {
  const inUse = [ledger.active, ...running, ...spokenFor(ledger)];
  const before = ledger.deployments
    .filter(({ id, served, held_env }) => served !== null || held_env || inUse.includes(id))
    .map(({ id }) => ({ id, values: environmentOf(ledger, id) }));
  ledger.env = env;
  for (const { id, values } of before) holdEnvironment(ledger, id, values);
}

/**
 * Stores a new environment and gives it to deployment `id`. If that is the active one, the change is not tied to new
 * code, so the other deployments get the changed variables too.
 */
export function applyEnvironment(ledger: EnvLedger, id: string | null, env: Environment): void {
  const names = [...waitingNames(ledger, id), ...changedNames(ledger.env, env)];
  ledger.env = env;
  endHolds(ledger, id, names);
}

/** Takes back a change that crashed the app. A later change of the same variable with --no-restart goes on waiting. */
export function undoEnvironment(ledger: EnvLedger, previous: EnvPatch): void {
  const waiting = waitingNames(ledger);
  const holders = ledger.deployments
    .filter(({ held_env }) => held_env)
    .map(({ id }) => ({ id, values: patched(environmentOf(ledger, id), previous) }));
  ledger.env = patched(ledger.env, without(previous, waiting));
  for (const { id, values } of holders) holdEnvironment(ledger, id, values);
}

/** Makes `env` the environment of one deployment, and leaves the app's as it is. */
export function holdEnvironment(ledger: EnvLedger, id: string | null, env: Environment): void {
  setHeld(ledger, id, patchBetween(ledger.env, env));
}

/** The environment that the gears of a scaled app should run a deployment with, at this point of any rollout. */
export function wantedEnvironment(record: FleetRecord, id: string | null): Environment {
  return isEndingHold(record, id) ? record.env : environmentOf(record, id);
}

/** Builds get the record's environment at once. A deployment that is running keeps its own until it is activated. */
export function takeEnvironment(state: GearState, record: FleetRecord): void {
  const running = environmentOf(state, state.active);
  state.env = record.env;
  for (const { id } of state.deployments)
    holdEnvironment(state, id, id === state.active && !state.stopped ? running : environmentOf(record, id));
  if (state.stopped) delete state.env_trial;
}

/** For a rollout that is about to end. Until then the holds stay on record, so that a revert goes back to them. */
export function endHoldsOfRollout(record: FleetRecord): void {
  const changed = changedNames(record.rollout?.before.env ?? record.env, record.env);
  for (const id of new Set(record.gears.map(({ deployment }) => deployment)))
    if (isEndingHold(record, id)) endHolds(record, id, [...waitingNames(record, id), ...changed]);
}

/** The patch that turns `from` into `to`. */
export function patchBetween(from: Environment, to: Environment): EnvPatch {
  return valuesOf(to, changedNames(from, to));
}

/** The patch that gives these variables the values that they have in `env`. */
export function valuesOf(env: Environment, names: string[]): EnvPatch {
  return Object.fromEntries(names.map((name) => [name, valueIn(env, name)]));
}

export function changedNames(a: Environment, b: Environment): string[] {
  return Object.keys({ ...a, ...b })
    .filter((name) => valueIn(a, name) !== valueIn(b, name))
    .sort();
}

export function patched(env: Environment, patch: EnvPatch): Environment {
  return Object.fromEntries(
    Object.entries({ ...env, ...patch }).filter((entry): entry is [string, string] => entry[1] !== null),
  );
}

function isEndingHold({ rollout }: FleetRecord, id: string | null): boolean {
  if (!rollout || rollout.outcome || rollout.phase !== 'forward') return false;
  const { kind, deployment, before } = rollout;
  return (
    kind === 'restart' || (kind === 'start' && before.stopped) || (kind === 'deploy' && deployment === id)
  );
}

function endHolds(ledger: EnvLedger, id: string | null, names: string[]): void {
  for (const { id: each, held_env = {} } of ledger.deployments)
    if (each === id || id === ledger.active) setHeld(ledger, each, without(held_env, names));
}

function heldValues({ deployments }: Ledger, id: string | null): EnvPatch {
  return deployments.find((each) => each.id === id)?.held_env ?? {};
}

/** The field is absent when it is empty, so that a peer of an earlier release finds the same hash of the record. */
function setHeld({ deployments }: EnvLedger, id: string | null, held: EnvPatch): void {
  const deployment = deployments.find((each) => each.id === id);
  if (!deployment) return;
  if (Object.keys(held).length > 0) deployment.held_env = held;
  else delete deployment.held_env;
}

function without(patch: EnvPatch, names: string[]): EnvPatch {
  return Object.fromEntries(Object.entries(patch).filter(([name]) => !names.includes(name)));
}

/** A variable may be named `constructor`. */
function valueIn(env: Environment, name: string): string | null {
  return Object.hasOwn(env, name) ? (env[name] ?? null) : null;
}
