import { Hono } from 'hono';
import { z } from 'zod';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import type { Access, ApiEnv, Door } from './access.ts';
import { appRoutes } from './app-routes.ts';
import { auditRoutes } from './audit-routes.ts';
import { audited, auditRefusals } from './audited.ts';
import { authenticate, countingFailures } from './authenticate.ts';
import { sessionRoutes } from './dashboard/session-routes.ts';
import type { Standing } from './dashboard/sessions.ts';
import { deploymentRoutes } from './deployment-routes.ts';
import type { Facilities } from './facilities.ts';
import { fleetRoutes } from './fleet-routes.ts';
import { gitRoutes } from './git-routes.ts';
import type { Operations } from './operations.ts';
import { respondWithError } from './respond.ts';
import { type ApiRoute, mount, ofKnownApps, route } from './route.ts';
import { tokenRoutes } from './token-routes.ts';
import type { Shown } from './tokens.ts';

export interface Daemon {
  listen: Address;
  gitHooks: string;
  shutDown(): void;
  /** What a token that this daemon did not make may do here. */
  vouchFor?(token: Shown): Access | undefined;
}

export function createApi(operations: Operations, facilities: Facilities, daemon: Daemon): Hono<ApiEnv> {
  const { tokens, keys, sessions, audit } = facilities;
  const standing = standingOfMakers(facilities, daemon);
  const accessOf = (token: string, door: Door): Access | undefined =>
    door === 'ssh'
      ? keys.accessOf(token)
      : (sessions.accessOf(token, standing) ?? tokens.accessOf(token) ?? daemon.vouchFor?.(token));
  const routes = everyRoute(operations, facilities, daemon).map((each) => audited(each, audit));
  const open = routes.filter(({ scope }) => scope === 'none');
  const api = new Hono<ApiEnv>();
  api.onError(respondWithError);
  api.notFound((c) =>
    respondWithError(
      new GearError('not_found', 'There is no such route.', 'The routes are in docs/api.md.'),
      c,
    ),
  );

  mount(
    api,
    open.map((each) => countingFailures(each, tokens.attempts)),
  );
  api.use(
    authenticate(accessOf, tokens.attempts, (app) => facilities.groups.register.namesUnder(app)),
    auditRefusals(audit),
  );
  mount(
    api,
    routes.filter((each) => !open.includes(each)),
  );
  return api;
}

function everyRoute(operations: Operations, facilities: Facilities, daemon: Daemon): ApiRoute[] {
  const { tokens, audit } = facilities;
  const routes: ApiRoute[] = [
    ...daemonRoutes(daemon, () => routes),
    ...facilities.routes(operations),
    ...ofKnownApps(operations, [
      ...appRoutes(operations, facilities, daemon.listen),
      ...deploymentRoutes(operations, audit),
      ...fleetRoutes(operations),
    ]),
    ...gitRoutes(operations, facilities, daemon.gitHooks),
    ...tokenRoutes(operations, tokens),
    ...sessionRoutes(operations, facilities, standingOfMakers(facilities, daemon), daemon.listen),
    ...auditRoutes(operations, audit),
  ];
  return routes;
}

function standingOfMakers({ tokens, keys }: Facilities, daemon: Daemon): Standing {
  return ({ kind, id }) => {
    if (kind === 'local') return { who: 'local', scope: 'admin', app: null };
    return kind === 'key' ? keys.accessOf(id) : (tokens.accessOfId(id) ?? daemon.vouchFor?.({ id }));
  };
}

function daemonRoutes(daemon: Daemon, all: () => ApiRoute[]): ApiRoute[] {
  let document: Promise<string> | undefined;
  return [
    route(
      {
        method: 'GET',
        path: '/healthz',
        summary: 'Answer once the daemon is ready',
        scope: 'none',
        answer: 'text/plain',
      },
      ({ c }) => c.text('ok\n'),
    ),
    route(
      {
        method: 'GET',
        path: '/v1/openapi.json',
        summary: 'Get this document',
        scope: 'read',
        anyApp: true,
        answer: z.looseObject({ openapi: z.string() }),
      },
      async ({ c }) => {
        document ??= import('./openapi.ts').then(({ openApi }) => JSON.stringify(openApi(all())));
        return c.body(await document, 200, { 'Content-Type': 'application/json' });
      },
    ),
    route(
      {
        method: 'POST',
        path: '/v1/shutdown',
        summary: 'Stop the daemon; only through the socket in its home',
        scope: 'admin',
        action: 'shutdown',
        answer: z.object({ pid: z.int() }),
      },
      ({ c }) => {
        if (c.env.door !== 'local')
          throw new GearError(
            'forbidden',
            'A daemon is stopped only from its own host.',
            'Run `gear down` there.',
          );
        c.env.outgoing.once('close', () => daemon.shutDown());
        return { pid: process.pid };
      },
    ),
  ];
}
