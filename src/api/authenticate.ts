import type { MiddlewareHandler } from 'hono';
import { GearError, toGearError } from '../base/errors.ts';
import { type Access, type ApiContext, type ApiEnv, type Door, isGitRequest } from './access.ts';
import type { Attempts } from './attempts.ts';
import { cutOff, failureOf } from './respond.ts';
import type { ApiRoute } from './route.ts';

const RECHECK_MS = 1000;

/** Lets in the local socket and valid tokens. `accessOf` may throw, to say why a token is not valid. */
export function authenticate(
  accessOf: (token: string, door: Door) => Access | undefined,
  attempts: Attempts,
  groupsOf: (app: string) => string[],
): MiddlewareHandler<ApiEnv> {
  return (c, next) => {
    const { door } = c.env;
    if (door === 'local') {
      c.set('access', { who: 'local', scope: 'admin', app: null });
      return next();
    }
    const token = tokenOf(c);
    const check = (): Access => accessOf(token, door) ?? refuse(token);
    try {
      const access = check();
      c.set('access', access.app === null ? access : { ...access, groups: groupsOf(access.app) });
    } catch (error) {
      // git asks without credentials first, and sends them only after a 401.
      throw !token && isGitRequest(c) ? error : counted(c, attempts, error);
    }
    if (c.get('access').scope === 'agent')
      throw new GearError(
        'forbidden',
        'This token only lets an agent join.',
        'Make another with `gear token create`.',
      );
    keepChecking(c, check);
    return next();
  };
}

/** For a route that checks a credential of its own, whether it throws its refusal or answers with it. */
export function countingFailures(route: ApiRoute, attempts: Attempts): ApiRoute {
  const serve = async (c: ApiContext): Promise<Response> => {
    const response = await route.serve(c).catch((error: unknown) => {
      throw counted(c, attempts, error);
    });
    const failure = failureOf(c.env.outgoing) ?? (response.status === 401 ? notValid() : undefined);
    const refusal = counted(c, attempts, failure);
    if (refusal !== failure && !c.env.outgoing.headersSent) throw refusal;
    return response;
  };
  return { ...route, serve };
}

function counted(c: ApiContext, attempts: Attempts, error: unknown): unknown {
  return c.env.door === 'network' ? attempts.count(c.env.incoming, error) : error;
}

/**
 * Ends a stream, in either direction, whose token has been revoked or has expired. Asking again covers keys and a
 * director's tokens too. A call that only waits for its answer gets it: it may be the one that ended the token.
 */
function keepChecking(c: ApiContext, check: () => unknown): void {
  const { incoming, outgoing } = c.env;
  const timer = setInterval(() => {
    if (outgoing.destroyed) return clearInterval(timer);
    if (incoming.complete && !outgoing.headersSent) return;
    try {
      check();
    } catch (error) {
      cutOff(outgoing, toGearError(error));
    }
  }, RECHECK_MS).unref();
  outgoing.once('close', () => clearInterval(timer));
}

const HINT =
  "Make one on the daemon's host with `gear token create`. git takes it as the password, and gear as GEAR_TOKEN.";

function refuse(token: string): never {
  throw token ? notValid() : new GearError('unauthorized', 'This needs a token.', HINT);
}

function notValid(): GearError {
  return new GearError('unauthorized', 'The token is not valid here.', HINT);
}

// Browsers resend basic credentials unasked, so only the git routes take them.
function tokenOf(c: ApiContext): string {
  const [, scheme = '', value = ''] = /^(\w+) +(\S+)$/.exec(c.req.header('authorization') ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  if (scheme.toLowerCase() !== 'basic' || !isGitRequest(c)) return '';
  const pair = Buffer.from(value, 'base64').toString();
  return pair.slice(pair.indexOf(':') + 1);
}
