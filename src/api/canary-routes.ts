import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { findDeployment, heldBy } from '../gear/ledger.ts';
import { percentageSchema } from '../gear/option-values.ts';
import { note } from './audited.ts';
import type { AppOperations, Operations } from './operations.ts';
import { type ApiRoute, jobRoute, route } from './route.ts';
import * as schemas from './schemas.ts';

const APP = '/v1/apps/:app';

/** The routes that decide what serves without making or activating anything: canaries and pins. */
export function canaryRoutes(operations: Operations): ApiRoute[] {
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
