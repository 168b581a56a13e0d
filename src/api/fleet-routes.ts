import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { MOST_GEARS } from '../gear/limits.ts';
import { note } from './audited.ts';
import { onlyEndsCanary } from './beside-canary.ts';
import { parseInput } from './input.ts';
import type { Operations } from './operations.ts';
import { takeRolloutFlags, withRolloutFlags } from './rollout-flags.ts';
import { type ApiRoute, checkedJobRoute, jobRoute, route } from './route.ts';
import * as schemas from './schemas.ts';

const APP = '/v1/apps/:app';
const GEAR_ACTIONS = [
  ['rotate-out', 'deploy', 'Take a gear out of rotation'],
  ['rotate-in', 'deploy', 'Put a gear back in rotation'],
  ['head', 'admin', "Make a gear the app's head"],
] as const;

export const gearCount = z.int().min(1).max(MOST_GEARS);

const gearBody = z.strictObject({ gear: z.string() });
const scalePlan = z.strictObject({ action: z.literal('scale'), gears: gearCount });
const rolloutPlan = z.strictObject({
  action: z.enum(['deploy', 'activate', 'rollback', 'restart']),
  id: z.string().optional(),
});

/** The routes under /v1 that concern an app's gears, and a director's agents. */
export function fleetRoutes(operations: Operations): ApiRoute[] {
  const ofOneGear = ([action, scope, summary]: (typeof GEAR_ACTIONS)[number]): ApiRoute =>
    jobRoute(
      {
        method: 'POST',
        path: `${APP}/${action}`,
        summary,
        scope,
        action,
        body: gearBody,
        answer: schemas.status,
      },
      async ({ c, app: name, body: { gear } }, job) => {
        const app = operations.app(name);
        if (action === 'head') await app.gears.makeHead(gear, job);
        else await app.gears.rotate(gear, action === 'rotate-in' ? 'in' : 'out', job);
        note(c, { details: { gear } });
        return app.status();
      },
    );

  return [
    jobRoute(
      {
        method: 'POST',
        path: `${APP}/scale`,
        summary: 'Change the number of gears',
        scope: 'admin',
        action: 'scale',
        body: z.strictObject({ gears: gearCount }),
        answer: schemas.status,
      },
      async ({ c, app, body }, job) => {
        note(c, { details: body });
        await operations.scale(app, body.gears, job);
        return operations.app(app).status();
      },
    ),
    route(
      {
        method: 'POST',
        path: `${APP}/plan`,
        summary: 'Show the rollout that a command would start, and change nothing',
        scope: 'deploy',
        action: 'plan',
        audited: false,
        body: z.looseObject({}),
        reads: { body: z.union([withRolloutFlags(rolloutPlan), scalePlan]) },
        answer: schemas.rollout,
      },
      ({ app, body }) => {
        const { gears } = operations.app(app);
        if (body.action === 'scale') return gears.plan(parseInput(body, scalePlan));
        const [flags, rest] = takeRolloutFlags(body);
        const request = { ...parseInput(rest, rolloutPlan), flags };
        if (request.action === 'rollback' && onlyEndsCanary(operations.app(app), request.id))
          throw new GearError(
            'canary_running',
            'There is no plan: this rollback would only abort the canary.',
            'See it with `gear canary`.',
          );
        return gears.plan(request);
      },
    ),
    jobRoute(
      {
        method: 'GET',
        path: `${APP}/rollout`,
        summary: 'Follow the rollout under way to its end, or get the latest',
        scope: 'read',
        answer: schemas.rollout,
      },
      ({ app }, job) => operations.app(app).gears.watch(job),
    ),
    jobRoute(
      {
        method: 'POST',
        path: `${APP}/distribute`,
        summary: 'Send a deployment to every gear',
        scope: 'deploy',
        action: 'distribute',
        body: z.strictObject({ id: z.string() }),
        answer: schemas.distribution,
      },
      async ({ c, app, body }, job) => {
        const distribution = await operations.app(app).gears.distribute(body.id, job);
        note(c, { deployment: distribution.id });
        return distribution;
      },
    ),
    ...GEAR_ACTIONS.map(ofOneGear),
    ...agentRoutes(operations),
  ];
}

function agentRoutes(operations: Operations): ApiRoute[] {
  const path = '/v1/agents';
  return [
    route(
      {
        method: 'GET',
        path,
        summary: "List a director's agents",
        scope: 'read',
        answer: z.array(schemas.agent),
      },
      () => operations.agents().list(),
    ),
    route(
      {
        method: 'POST',
        path: `${path}/:name/revoke`,
        summary: "End an agent's credential",
        scope: 'admin',
        action: 'agents revoke',
        answer: schemas.justName,
      },
      async ({ c }) => {
        const name = c.req.param('name') ?? '';
        await operations.agents().revoke(name);
        return { name };
      },
    ),
    checkedJobRoute(
      {
        method: 'DELETE',
        path: `${path}/:name`,
        summary: "Replace an agent's gears with gears on the others, and end its credential",
        scope: 'admin',
        action: 'agents remove',
        answer: schemas.justName,
      },
      ({ c }) => {
        const [agents, name] = [operations.agents(), c.req.param('name') ?? ''];
        return (job) => agents.remove(name, job).then(() => ({ name }));
      },
    ),
  ];
}
