import { Hono } from 'hono';
import { z } from 'zod';
import { MOST_GEARS } from '../gear/limits.ts';
import { type ApiEnv, authorize, authorizedApp } from './access.ts';
import { parseInput, readBody } from './input.ts';
import type { Operations } from './operations.ts';
import { respondWithJob } from './respond.ts';
import { takeRolloutFlags } from './rollout-flags.ts';

export const gearCount = z.int().min(1).max(MOST_GEARS);

const planBody = z.strictObject({
  action: z.enum(['deploy', 'activate', 'rollback', 'restart']),
  id: z.string().optional(),
});

/** The routes under /v1 that concern an app's gears, and a director's agents. */
export function fleetRoutes(operations: Operations): Hono<ApiEnv> {
  const routes = new Hono<ApiEnv>();

  routes.post('/apps/:app/scale', async (c) => {
    const { name } = authorizedApp(c, operations, 'admin');
    const { gears } = await readBody(c, z.strictObject({ gears: gearCount }));
    return respondWithJob(c, async (job) => {
      await operations.scale(name, gears, job);
      return operations.app(name).status();
    });
  });

  routes.post('/apps/:app/plan', async (c) => {
    const app = authorizedApp(c, operations, 'deploy');
    const body = await readBody(c, z.looseObject({}));
    if (body.action === 'scale')
      return c.json(
        await app.gears.plan(
          parseInput(body, z.strictObject({ action: z.literal('scale'), gears: gearCount })),
        ),
      );
    const [flags, rest] = takeRolloutFlags(body);
    return c.json(await app.gears.plan({ ...parseInput(rest, planBody), flags }));
  });

  routes.get('/apps/:app/rollout', (c) => {
    const app = authorizedApp(c, operations, 'read');
    return respondWithJob(c, (job) => app.gears.watch(job));
  });

  routes.post('/apps/:app/distribute', async (c) => {
    const app = authorizedApp(c, operations, 'deploy');
    const { id } = await readBody(c, z.strictObject({ id: z.string() }));
    return respondWithJob(c, (job) => app.gears.distribute(id, job));
  });

  for (const action of ['rotate-out', 'rotate-in', 'head'] as const) {
    routes.post(`/apps/:app/${action}`, async (c) => {
      const app = authorizedApp(c, operations, action === 'head' ? 'admin' : 'deploy');
      const { gear } = await readBody(c, z.strictObject({ gear: z.string() }));
      return respondWithJob(c, async (job) => {
        if (action === 'head') await app.gears.makeHead(gear, job);
        else await app.gears.rotate(gear, action === 'rotate-in' ? 'in' : 'out', job);
        return app.status();
      });
    });
  }

  routes.get('/agents', (c) => {
    authorize(c, 'read');
    return c.json(operations.agents().list());
  });

  routes.post('/agents/:name/revoke', async (c) => {
    authorize(c, 'admin');
    await operations.agents().revoke(c.req.param('name'));
    return c.json({ name: c.req.param('name') });
  });

  routes.delete('/agents/:name', (c) => {
    authorize(c, 'admin');
    const [agents, name] = [operations.agents(), c.req.param('name')];
    return respondWithJob(c, (job) => agents.remove(name, job).then(() => ({ name })));
  });

  return routes;
}
