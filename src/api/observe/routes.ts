import { z } from 'zod';
import type { HomePaths } from '../../base/home.ts';
import { note } from '../audited.ts';
import type { Operations } from '../operations.ts';
import { type ApiRoute, type Call, route } from '../route.ts';
import type { DeployCounts } from './deploy-counts.ts';
import { listenerViewSchema, type Notifier } from './notifier.ts';

const PROMETHEUS_TEXT = 'text/plain; version=0.0.4; charset=utf-8';

export function metricsRoute(operations: Operations, deploys: DeployCounts, home: HomePaths): ApiRoute {
  return route(
    {
      method: 'GET',
      path: '/metrics',
      summary: 'Metrics, for Prometheus',
      scope: 'read',
      answer: 'text/plain',
    },
    async ({ c }) => {
      const { metricsText } = await import('./metrics.ts');
      return c.body(await metricsText(operations, deploys, home), 200, { 'Content-Type': PROMETHEUS_TEXT });
    },
  );
}

export function notificationRoutes(operations: Operations, notifier: Notifier): ApiRoute[] {
  const [path, scope] = ['/v1/notifications', 'admin'] as const;
  const withId =
    (act: (id: string) => Promise<void>) =>
    async ({ c }: Call<unknown, unknown>) => {
      const id = c.req.param('id') ?? '';
      await act(id);
      return { id };
    };
  const answer = z.object({ id: z.string() });
  return [
    route(
      {
        method: 'GET',
        path,
        summary: 'List the URLs that are told when a deploy ends',
        scope,
        answer: z.array(listenerViewSchema),
      },
      () => notifier.list(),
    ),
    route(
      {
        method: 'POST',
        path,
        action: 'notify add',
        summary: 'Have a URL told when a deploy ends',
        scope,
        body: z.strictObject({ url: z.string().max(4096), app: z.string().optional() }),
        answer: listenerViewSchema.extend({
          secret: z.string().describe('the key of Gear-Signature, shown only now'),
        }),
        status: 201,
      },
      async ({ c, body }) => {
        const app = body.app === undefined ? null : operations.app(body.app).name;
        const added = await notifier.add(body.url, app, c.env.door === 'local');
        note(c, { app, details: { id: added.id } });
        return added;
      },
    ),
    route(
      {
        method: 'POST',
        path: `${path}/:id/test`,
        action: 'notify test',
        summary: 'Send a URL a test',
        scope,
        answer,
      },
      withId((id) => notifier.test(id)),
    ),
    route(
      {
        method: 'DELETE',
        path: `${path}/:id`,
        action: 'notify remove',
        summary: 'Tell a URL no more',
        scope,
        answer,
      },
      withId((id) => notifier.remove(id)),
    ),
  ];
}
