import { Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Hono } from 'hono';
import { z } from 'zod';
import type { Address } from '../base/address.ts';
import { parseSettings } from '../gear/settings.ts';
import { FREQUENCIES } from '../hooks/cron.ts';
import { type ApiContext, type ApiEnv, authorize, authorizedApp, covers } from './access.ts';
import type { Facilities } from './facilities.ts';
import { gearCount } from './fleet-routes.ts';
import { parseInput, readBody, readFirstLine } from './input.ts';
import { appUrl, gitUrl } from './links.ts';
import type { AppOperations, Operations } from './operations.ts';
import { respondWithEvents, respondWithJob, untilClosed } from './respond.ts';
import { takeRolloutFlags } from './rollout-flags.ts';
import type { ApiScope, AppLinks, AppSummary } from './views.ts';

const text = z.string().regex(/^[^\0]*$/, 'it holds a NUL byte');
const createBody = z.strictObject({
  name: z.string(),
  type: z.enum(['git', 'binary']).default('git'),
  gears: gearCount.default(1),
});
const envBody = z.strictObject({
  set: z
    .unknown()
    .refine(
      (variables) => !Object.hasOwn(Object(variables) as object, '__proto__'),
      'no variable can be named __proto__',
    )
    .pipe(z.record(z.string(), z.string()))
    .default({}),
  unset: z.array(z.string()).default([]),
});
const runLine = z.strictObject({ argv: z.array(text).min(1) });
const logsQuery = z.object({
  lines: z.coerce.number().int().min(0).default(100),
  follow: z.stringbool().default(false),
});

/** The routes under /v1/apps that concern an app as a whole. */
export function appRoutes(operations: Operations, facilities: Facilities, listen: Address): Hono<ApiEnv> {
  const routes = new Hono<ApiEnv>();
  const appFor = (c: ApiContext, scope: ApiScope): AppOperations => authorizedApp(c, operations, scope);
  const linksOf = (c: ApiContext, app: AppOperations): AppLinks => ({
    name: app.name,
    git_url: gitUrl(c, app.name, listen),
    url: appUrl(app, operations.httpAddress),
  });
  const statusOf = async (c: ApiContext, app: AppOperations): Promise<object> => ({
    ...linksOf(c, app),
    ...(await app.status()),
  });

  routes.get('/', async (c) => {
    const visible = operations.apps().filter(({ name }) => covers(c.get('access'), name));
    const summaryOf = async (app: AppOperations): Promise<AppSummary> => ({
      ...linksOf(c, app),
      ...(await app.summary()),
    });
    return c.json(await Promise.all(visible.map(summaryOf)));
  });

  routes.post('/', async (c) => {
    authorize(c, 'admin');
    const { name, type, gears } = await readBody(c, createBody);
    return c.json(linksOf(c, await operations.create(name, type, gears)), 201);
  });

  routes.get('/:app', async (c) => c.json(await statusOf(c, appFor(c, 'read'))));

  routes.delete('/:app', async (c) => {
    const { name } = appFor(c, 'admin');
    await operations.destroy(name, () => facilities.forget(name));
    return c.json({ name });
  });

  routes.get('/:app/config', (c) => c.json(appFor(c, 'read').settings));

  routes.patch('/:app/config', async (c) => {
    const app = appFor(c, 'admin');
    await operations.configure(app.name, parseSettings(await readBody(c, z.record(z.string(), z.unknown()))));
    return c.json(app.settings);
  });

  routes.get('/:app/env', (c) => c.json(appFor(c, 'admin').env));

  routes.patch('/:app/env', async (c) => {
    const app = appFor(c, 'admin');
    const { set, unset } = await readBody(c, envBody);
    return respondWithJob(c, async (job) => {
      await app.activations.changeEnv(set, unset, job);
      return { set: Object.keys(set), unset };
    });
  });

  for (const action of ['start', 'stop', 'restart'] as const) {
    routes.post(`/:app/${action}`, async (c) => {
      const app = appFor(c, 'deploy');
      // A body that is no JSON object is ignored here.
      const body = action === 'restart' ? await readBody(c, z.looseObject({})).catch(() => ({})) : {};
      const [flags] = takeRolloutFlags(body);
      return respondWithJob(c, async (job) => {
        await app.activations.control(action, flags, job);
        return statusOf(c, app);
      });
    });
  }

  routes.post('/:app/cron', async (c) => {
    const app = appFor(c, 'deploy');
    const { frequency } = await readBody(c, z.strictObject({ frequency: z.enum(FREQUENCIES) }));
    return respondWithJob(c, async (job) => ({ jobs: await app.runCron(frequency, job) }));
  });

  routes.get('/:app/logs', async (c) => {
    const app = appFor(c, 'read');
    const { lines, follow } = parseInput(c.req.query(), logsQuery);
    const { outgoing } = c.env;
    outgoing
      .writeHead(200, { 'Content-Type': 'text/plain; charset=utf-8', 'X-Content-Type-Options': 'nosniff' })
      .flushHeaders();
    // A follower ends by going away.
    await pipeline(app.logs(lines, follow, untilClosed(outgoing)), outgoing).catch(() => {});
    return RESPONSE_ALREADY_SENT;
  });

  routes.post('/:app/run', async (c) => {
    const app = appFor(c, 'admin');
    const { argv } = await readFirstLine(c, runLine);
    const { incoming, outgoing } = c.env;
    return respondWithEvents(outgoing, async (send) => {
      const channel = (type: 'stdout' | 'stderr'): Writable =>
        new Writable({
          write: (bytes: Buffer, _, sent) => send({ type, base64: bytes.toString('base64') }, sent),
        });
      const streams = { stdin: incoming, stdout: channel('stdout'), stderr: channel('stderr') };
      const status = await app.run(argv, streams, untilClosed(outgoing));
      await Promise.all([finished(streams.stdout.end()), finished(streams.stderr.end())]);
      return { status };
    });
  });

  return routes;
}
