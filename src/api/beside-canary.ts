import type { Job } from '../base/progress.ts';
import { abortedByUser } from '../base/turns.ts';
import { shortId } from '../content/manifest.ts';
import { activeDeployment, findDeployment, liveCanary } from '../gear/ledger.ts';
import type { RolloutFlags } from '../rollout/opening.ts';
import { deploymentView, isUnderWay } from './deployment-views.ts';
import type { AppOperations } from './operations.ts';
import type { Activated } from './views.ts';

// What activating, rolling back and aborting mean for an app that may have a canary.

/** To activate the canary everywhere is to promote it. */
export function activateOrPromote(
  app: AppOperations,
  id: string,
  flags: RolloutFlags,
  job: Job,
): Promise<Activated> {
  const canary = liveCanary(app.ledger);
  const promotes = canary?.state === 'running' && canary.deployment === findDeployment(app.ledger, id).id;
  return promotes && flags.gears === undefined && flags.method !== 'scale-replace'
    ? app.canary.promote(id, flags, job)
    : app.activations.activate(id, flags, job);
}

export async function rollBackOrAbort(
  app: AppOperations,
  id: string | undefined,
  flags: RolloutFlags,
  job: Job,
): Promise<Activated> {
  const canary = liveCanary(app.ledger);
  // One that is being promoted is waited for: if that fails, there is nothing left to roll back.
  const waits = canary?.state === 'promoting' && id === undefined;
  if (!canary || !(waits || onlyEndsCanary(app, id))) return app.activations.rollback(id, flags, job);
  if (canary.state === 'starting')
    job.report({ type: 'step', text: 'Waiting for the canary to start; `gear abort` would end it at once' });
  // If it has been promoted meanwhile, there is a rollback to do after all.
  const aborted = await app.canary.abort('It was rolled back.');
  if (!aborted && app.ledger.active === canary.deployment) return app.activations.rollback(id, flags, job);
  job.report({ type: 'step', text: `Aborted the canary ${shortId(canary.deployment)}` });
  return deploymentView(app.ledger, activeDeployment(app.ledger).id);
}

/** Whether a rollback to `id`, or to none, means only that the canary goes. */
export function onlyEndsCanary({ ledger }: AppOperations, id: string | undefined): boolean {
  const state = liveCanary(ledger)?.state;
  return (
    (state === 'starting' || state === 'running') &&
    (id === undefined || findDeployment(ledger, id).id === ledger.active)
  );
}

/** With an id, nothing is ended unless that is the deployment of the canary or the rollout. Returns whether anything was. */
export async function abortWork(app: AppOperations, id: string | undefined): Promise<boolean> {
  if (id !== undefined && !(await isOnItsWay(app, id))) return false;
  const ended = [await app.activations.abort(), await app.canary.abort(abortedByUser().message)];
  return ended.includes(true);
}

async function isOnItsWay(app: AppOperations, prefix: string): Promise<boolean> {
  // First, since it brings a scaled app's record up to date.
  const { rollout } = await app.status();
  const { id } = findDeployment(app.ledger, prefix);
  return liveCanary(app.ledger)?.deployment === id || (isUnderWay(rollout) && rollout?.deployment === id);
}
