import { Hono } from 'hono';
import { z } from 'zod';
import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';
import { type Access, type ApiEnv, authenticate, authorize } from './access.ts';
import { appRoutes } from './app-routes.ts';
import { deploymentRoutes } from './deployment-routes.ts';
import type { Facilities } from './facilities.ts';
import { fleetRoutes } from './fleet-routes.ts';
import { gitRoutes } from './git-routes.ts';
import { readBody } from './input.ts';
import type { Operations } from './operations.ts';
import { respondWithError } from './respond.ts';
import { mount } from './route.ts';
import { SCOPES } from './views.ts';

export interface Daemon {
  listen: Address;
  gitHooks: string;
  shutDown(): void;
  /** What a token that this daemon did not make may do here. */
  vouchFor?(token: string): Access | undefined;
}

/** Every route of a daemon. All but /healthz need a token or the local socket. */
export function createApi(operations: Operations, facilities: Facilities, daemon: Daemon): Hono<ApiEnv> {
  const { tokens, keys, audit } = facilities;
  const routes = facilities.routes(operations);
  const api = new Hono<ApiEnv>();
  api.onError(respondWithError);
  api.notFound((c) =>
    respondWithError(
      new GearError('not_found', 'There is no such route.', 'The routes are in docs/api.md.'),
      c,
    ),
  );

  api.get('/healthz', (c) => c.text('ok\n'));
  mount(
    api,
    routes.filter(({ scope }) => scope === 'none'),
  );
  api.use(
    authenticate((token, door) => {
      if (door === 'ssh') return keys.accessOf(token);
      const found = tokens.find(token);
      return found
        ? { who: `token ${found.id}`, scope: found.scope, app: found.app }
        : daemon.vouchFor?.(token);
    }),
  );
  mount(
    api,
    routes.filter(({ scope }) => scope !== 'none'),
  );
  api.route('/git', gitRoutes(operations, audit, daemon.gitHooks));
  api.route('/v1/apps', appRoutes(operations, facilities, daemon.listen));
  api.route('/v1/apps', deploymentRoutes(operations, audit));
  api.route('/v1', fleetRoutes(operations));

  api.get('/v1/tokens', (c) => {
    authorize(c, 'admin');
    return c.json(tokens.list());
  });

  api.post('/v1/tokens', async (c) => {
    const { scope, app } = await readBody(
      c,
      z.strictObject({ scope: z.enum(SCOPES), app: z.string().optional() }),
    );
    authorize(c, 'admin', app);
    if (c.get('access').scaledApps)
      throw new GearError(
        'forbidden',
        "The director's tokens make no others here.",
        'Make it on the director.',
      );
    if (scope === 'agent') {
      operations.agents();
      if (app !== undefined)
        throw new GearError('invalid_input', 'An agent token is for no one app.', 'Leave the app out.');
    }
    return c.json(await tokens.create(scope, app === undefined ? null : operations.app(app).name), 201);
  });

  api.delete('/v1/tokens/:id', async (c) => {
    authorize(c, 'admin');
    await tokens.revoke(c.req.param('id'));
    return c.json({ id: c.req.param('id') });
  });

  api.post('/v1/shutdown', (c) => {
    if (c.env.door !== 'local')
      throw new GearError(
        'forbidden',
        'A daemon is stopped only from its own host.',
        'Run `gear down` there.',
      );
    c.env.outgoing.once('close', () => daemon.shutDown());
    return c.json({ pid: process.pid });
  });

  return api;
}
