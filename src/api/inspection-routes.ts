import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { z } from 'zod';
import { shortId } from '../content/manifest.ts';
import type { ApiContext } from './access.ts';
import { note } from './audited.ts';
import type { AppOperations, Operations } from './operations.ts';
import { untilClosed } from './respond.ts';
import { type ApiRoute, route } from './route.ts';
import * as schemas from './schemas.ts';
import { WARNING_HEADER } from './views.ts';

const APP = '/v1/apps/:app';
const optionalId = z.strictObject({ id: z.string().optional() });

/** The routes under /v1/apps that list, verify and download deployments. */
export function inspectionRoutes(operations: Operations): ApiRoute[] {
  return [
    route(
      {
        method: 'GET',
        path: `${APP}/deployments`,
        summary: "List an app's deployments, the latest build first",
        scope: 'read',
        answer: z.array(schemas.deployment),
      },
      ({ app }) => operations.app(app).deployments(),
    ),
    route(
      {
        method: 'GET',
        path: `${APP}/verify`,
        summary: "Compare a deployment's files with its manifest",
        scope: 'read',
        query: optionalId,
        answer: schemas.verification,
      },
      ({ c, app, query }) => operations.app(app).verify(query.id, untilClosed(c.env.outgoing)),
    ),
    route(
      {
        method: 'GET',
        path: `${APP}/archive`,
        summary: 'Download a deployment. Its id is in the header Gear-Deployment',
        // A build may have put secrets into its result.
        scope: 'deploy',
        action: 'archive',
        audited: true,
        query: optionalId,
        answer: 'application/gzip',
      },
      ({ c, app, query }) => sendArchive(c, operations.app(app), query.id),
    ),
  ];
}

async function sendArchive(c: ApiContext, app: AppOperations, wanted: string | undefined): Promise<Response> {
  const { outgoing } = c.env;
  await app.archive(wanted, untilClosed(outgoing), async ({ id, bytes, warning }, signal) => {
    note(c, { deployment: id });
    outgoing.writeHead(200, {
      'Content-Type': 'application/gzip',
      'Content-Disposition': `attachment; filename="${app.name}-${shortId(id)}.tar.gz"`,
      'Gear-Deployment': id,
      ...(warning && { [WARNING_HEADER]: encodeURIComponent(warning) }),
    });
    // After a failure the connection is cut, so what has been sent cannot pass for a whole archive.
    await pipeline(bytes, outgoing, { signal }).catch(() => {});
  });
  return RESPONSE_ALREADY_SENT;
}
