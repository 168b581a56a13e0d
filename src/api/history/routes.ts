import { z } from 'zod';
import type { Operations } from '../operations.ts';
import { type ApiRoute, route } from '../route.ts';
import type { Builds } from './builds.ts';
import { commitsOf } from './commits.ts';
import { buildLog, buildView, commitView, trafficView } from './schemas.ts';
import type { Traffic } from './traffic.ts';
import { MOST_MINUTES, spanOf, viewOf } from './traffic-points.ts';

const APP = '/v1/apps/:app';
const common = { method: 'GET', scope: 'read' } as const;

/** The routes that tell of an app's past. */
export function historyRoutes(operations: Operations, builds: Builds, traffic: Traffic): ApiRoute[] {
  return [
    route(
      {
        ...common,
        path: `${APP}/traffic`,
        summary: "Get an app's requests, errors and latency over time",
        query: z.object({ minutes: z.coerce.number().int().min(1).max(MOST_MINUTES).default(60) }),
        answer: trafficView,
      },
      async ({ app: name, query }) => {
        const [app, span] = [operations.app(name), spanOf(query.minutes)];
        return viewOf(span, await (app.trafficOfHosts?.(span) ?? traffic.read(name, span)));
      },
    ),
    route(
      {
        ...common,
        path: `${APP}/commits`,
        summary: "List the commits of an app's deployments",
        answer: z.array(commitView),
      },
      ({ app }) => commitsOf(operations.app(app)),
    ),
    route(
      {
        ...common,
        path: `${APP}/builds`,
        summary: 'List the pushes, builds and activations whose output is kept, newest first',
        answer: z.array(buildView),
      },
      ({ app }) => builds.list(operations.app(app).name),
    ),
    route(
      {
        ...common,
        path: `${APP}/builds/:id`,
        summary: 'Get one of them with its output, so far if it is running',
        // A build's output may show its secrets.
        scope: 'deploy',
        answer: buildLog,
      },
      ({ c, app }) => builds.read(operations.app(app).name, c.req.param('id') ?? ''),
    ),
  ];
}
