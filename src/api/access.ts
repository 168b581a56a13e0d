import type { HttpBindings } from '@hono/node-server';
import type { Context, MiddlewareHandler } from 'hono';
import { GearError } from '../base/errors.ts';
import type { AppOperations, Operations } from './operations.ts';
import { API_SCOPES, type ApiScope, type Scope } from './views.ts';

export interface Access {
  /** For the audit trail: `local`, `token 3f9a01bc`, `key 1c2d3e4f (laptop)`. It holds no secret. */
  who: string;
  scope: Scope;
  /** The one app that it is limited to. */
  app: string | null;
  /** Set for a director's token that is shown to one of its agents: the only apps there that it is good for. */
  scaledApps?: string[];
}

/** `local`: the administrator's socket in the daemon's home. `ssh`: the socket of SSH commands, whose token is a key's id. */
export type Door = 'local' | 'ssh' | 'network';

export interface ApiEnv {
  Bindings: HttpBindings & { door: Door };
  Variables: { access: Access };
}

export type ApiContext = Context<ApiEnv>;

export function isGitRequest(c: ApiContext): boolean {
  return c.req.path.startsWith('/git/');
}

export function authenticate(
  accessOf: (token: string, door: Door) => Access | undefined,
): MiddlewareHandler<ApiEnv> {
  return (c, next) => {
    const token = tokenOf(c);
    const access =
      c.env.door === 'local'
        ? ({ who: 'local', scope: 'admin', app: null } as const)
        : accessOf(token, c.env.door);
    if (!access) {
      throw new GearError(
        'unauthorized',
        token ? 'The token is not valid here.' : 'This needs a token.',
        "Make one on the daemon's host with `gear token create`. git takes it as the password, and gear as GEAR_TOKEN.",
      );
    }
    if (access.scope === 'agent')
      throw new GearError(
        'forbidden',
        'This token only lets an agent join.',
        'Make another with `gear token create`.',
      );
    c.set('access', access);
    return next();
  };
}

/** Without `app`, the action concerns the whole host, and no token of a single app may take it. */
export function authorize(c: ApiContext, needed: ApiScope, app?: string): void {
  const access = c.get('access');
  const refuse = (message: string): GearError =>
    new GearError('forbidden', message, `Use a token made with: gear token create --scope ${needed}`);
  if (access.app !== null && access.app !== app)
    throw refuse(`This token is only for the app ${access.app}.`);
  if (!covers(access, app))
    throw refuse("This is the director's token, and here it is only for scaled apps.");
  if (API_SCOPES.findIndex((scope) => scope === access.scope) < API_SCOPES.indexOf(needed)) {
    throw refuse(`This needs the ${needed} scope, and the token has ${access.scope}.`);
  }
}

export function covers({ app, scaledApps }: Access, name: string | undefined): boolean {
  return (app === null || app === name) && (!scaledApps || (name !== undefined && scaledApps.includes(name)));
}

/** The app that the route's `:app` names. */
export function authorizedApp(c: ApiContext, operations: Operations, needed: ApiScope): AppOperations {
  const name = c.req.param('app') ?? '';
  authorize(c, needed, name);
  return operations.app(name);
}

// Browsers resend basic credentials unasked, so only the git routes take them.
function tokenOf(c: ApiContext): string {
  const [, scheme = '', value = ''] = /^(\w+) +(\S+)$/.exec(c.req.header('authorization') ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  if (scheme.toLowerCase() !== 'basic' || !isGitRequest(c)) return '';
  const pair = Buffer.from(value, 'base64').toString();
  return pair.slice(pair.indexOf(':') + 1);
}
