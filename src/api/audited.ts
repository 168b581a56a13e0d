import type { MiddlewareHandler } from 'hono';
import { plainAddress } from '../base/address.ts';
import { toGearError } from '../base/errors.ts';
import type { Access, ApiContext, ApiEnv } from './access.ts';
import { MOST_FAILURES, Tally } from './attempts.ts';
import type { Audit, Facts } from './audit.ts';
import { failureOf } from './respond.ts';
import type { ApiRoute } from './route.ts';
import type { AuditEntry } from './views.ts';

/** Gives each call of a route that changes something an entry in the trail. */
export function audited(route: ApiRoute, audit: Audit): ApiRoute {
  if (!(route.audited ?? route.method !== 'GET')) return route;
  const withToken = async (c: ApiContext): Promise<Response> => {
    const entry = audit.begin(callerOf(c));
    c.set('entry', entry);
    try {
      const response = await route.serve(c);
      const failure = failureIn(c, response);
      entry.end(failure, failure ? {} : { details: parametersOf(c) });
      return response;
    } catch (error) {
      entry.end(toGearError(error));
      throw error;
    }
  };
  // Anyone can make such a call fail, and could push the rest out of the trail with those that do.
  const withoutToken = async (c: ApiContext): Promise<Response> => {
    const response = await route.serve(c);
    if (!failureIn(c, response)) audit.record({ ...callerOf(c), details: parametersOf(c) });
    return response;
  };
  return { ...route, serve: route.scope === 'none' ? withoutToken : withToken };
}

/** Notes what a valid token was not allowed to do, a few times a minute for each. */
export function auditRefusals(audit: Audit): MiddlewareHandler<ApiEnv> {
  const refusals = new Tally();
  return async (c, next) => {
    await next();
    const failure = failureOf(c.env.outgoing);
    if (failure?.code !== 'forbidden' || c.get('entry')) return;
    if (refusals.add(c.get('access').who).count <= MOST_FAILURES) audit.record(callerOf(c), failure);
  };
}

/** Adds to the call's entry. Give names, never values. */
export function note(c: ApiContext, facts: Facts): void {
  c.get('entry')?.note(facts);
}

export function callerOf(c: ApiContext): Pick<AuditEntry, 'who' | 'from' | 'app' | 'action'> {
  const { door, incoming } = c.env;
  const { action = c.req.method, app = '' } = c.get('call') ?? {};
  return {
    who: (c.get('access') as Access | undefined)?.who ?? 'webhook',
    from: door === 'network' ? plainAddress(incoming.socket.remoteAddress ?? '') || null : door,
    // What cannot be a name may be a token in the wrong place.
    app: /^[a-z0-9-]{1,40}$/.test(app) ? app : null,
    action,
  };
}

function failureIn(c: ApiContext, response: Response): { code: string } | undefined {
  return (
    failureOf(c.env.outgoing) ?? (response.status >= 400 ? { code: `http_${response.status}` } : undefined)
  );
}

/** Only after a success, which shows that they are names or ids. */
function parametersOf(c: ApiContext): Record<string, string> {
  const parameters = Object.entries<string>(c.req.param());
  return Object.fromEntries(parameters.filter(([name]) => !/^app$|token|secret/.test(name)));
}
