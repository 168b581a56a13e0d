import { z } from 'zod';
import { adviceFor, edgeSettings } from '../balancer/kinds.ts';
import { edgeName } from '../front/edges/stored.ts';
import { edgeView } from '../front/edges/view.ts';
import { note } from './audited.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, jobRoute, route } from './route.ts';

export function edgeRoutes(operations: Operations): ApiRoute[] {
  return [
    route(
      {
        method: 'GET',
        path: '/v1/apps/:app/edges',
        summary: "List an app's HAProxy and Caddy edges",
        scope: 'read',
        answer: z.array(edgeView),
      },
      ({ app }) => operations.front.edges.list(operations.app(app).name),
    ),
    // An edge names files and sockets of the host, so the path has no app in it, and no one app's token will do.
    jobRoute(
      {
        method: 'POST',
        path: '/v1/edges',
        action: 'edges add',
        summary: 'Put HAProxy or Caddy in front of an app',
        scope: 'admin',
        body: z.strictObject({ app: z.string(), name: edgeName.optional(), settings: edgeSettings }),
        answer: edgeView,
      },
      async ({ c, body: { app, name, settings } }, job) => {
        note(c, { app: operations.app(app).name, details: { kind: settings.kind } });
        const edge = await operations.front.edges.add(await operations.withPorts(app, job), name, settings);
        const text = adviceFor(settings);
        if (text) job.report({ type: 'notice', text });
        return edge;
      },
    ),
    route(
      {
        method: 'DELETE',
        path: '/v1/apps/:app/edges/:name',
        action: 'edges remove',
        summary: 'Take an app out of one of its edges',
        scope: 'admin',
        query: z.object({ force: z.stringbool().optional() }),
        answer: z.object({ name: z.string() }),
      },
      async ({ c, app, query }) => {
        const name = c.req.param('name') ?? '';
        // The app is not looked up: an edge that could not be reached outlasts it.
        await operations.front.edges.remove(app, name, query.force ?? false);
        return { name };
      },
    ),
  ];
}
