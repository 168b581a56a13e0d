import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { shortId } from '../content/manifest.ts';
import { percentageSchema } from '../gear/option-values.ts';
import { activeDeployment, findDeployment, heldBy, liveCanary } from '../gear/state.ts';
import type { RolloutFlags } from '../rollout/opening.ts';
import { note } from './audited.ts';
import { deploymentView } from './deployment-views.ts';
import type { AppOperations, Operations } from './operations.ts';
import { type ApiRoute, jobRoute, route } from './route.ts';
import * as schemas from './schemas.ts';
import type { Activated } from './views.ts';

const APP = '/v1/apps/:app';

/** The routes that decide what serves without making or activating anything: canaries and pins. */
export function releaseRoutes(operations: Operations): ApiRoute[] {
  return [
    route(
      {
        method: 'GET',
        path: `${APP}/canary`,
        summary: "Get an app's canary: the one under way, or one that has ended since the latest activation",
        scope: 'read',
        answer: schemas.canary,
      },
      async ({ app }) => {
        const view = await operations.app(app).canary.view();
        if (view) return view;
        throw new GearError('not_found', `${app} has no canary.`, `Start one: gear canary -a ${app} ID`);
      },
    ),
    jobRoute(
      {
        method: 'POST',
        path: `${APP}/canary`,
        summary: 'Run a deployment beside the active one, or change its weight',
        scope: 'deploy',
        action: 'canary',
        body: z.strictObject({
          id: z.string(),
          weight: percentageSchema
            .optional()
            .describe('A percentage. Without it, the option canary_steps holds'),
        }),
        answer: schemas.canary,
      },
      async ({ c, app, body: { id, weight } }, job) => {
        const { ledger, canary } = operations.app(app);
        note(c, {
          deployment: findDeployment(ledger, id).id,
          details: weight === undefined ? {} : { weight },
        });
        return canary.start(id, weight, job);
      },
    ),
    route(
      {
        method: 'DELETE',
        path: `${APP}/pin`,
        summary: 'Let new deployments go live again, as update_strategy says',
        scope: 'deploy',
        action: 'unpin',
        answer: z.object({ held: z.literal('manual').nullable() }),
      },
      async ({ app }) => {
        await operations.configure(app, { pinned: false });
        return { held: heldBy(operations.app(app).ledger) && ('manual' as const) };
      },
    ),
  ];
}

/** The pin comes first, so that no deploy slips in between. It is taken back if the activation fails. */
export async function pinning<T>(
  operations: Operations,
  app: AppOperations,
  work: () => Promise<T>,
): Promise<T> {
  if (app.settings.pinned) return work();
  await operations.configure(app.name, { pinned: true });
  return work().catch(async (error: unknown) => {
    await operations.configure(app.name, { pinned: false }).catch(() => {});
    throw error;
  });
}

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

/** Whether a rollback to `id`, or to none, means only that the canary goes. */
export function onlyEndsCanary({ ledger }: AppOperations, id: string | undefined): boolean {
  const state = liveCanary(ledger)?.state;
  return (
    (state === 'starting' || state === 'running') &&
    (id === undefined || findDeployment(ledger, id).id === ledger.active)
  );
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
