import type { HttpBindings } from '@hono/node-server';
import type { Context, MiddlewareHandler } from 'hono';
import { GearError } from '../base/errors.ts';
import type { AppOperations, Operations } from './operations.ts';
import type { Tokens } from './tokens.ts';
import { SCOPES, type Scope } from './views.ts';

export interface Access {
  scope: Scope;
  /** The one app that it is limited to. */
  app: string | null;
}

export interface ApiEnv {
  /** `local`: the request came over the Unix socket in the daemon's home. */
  Bindings: HttpBindings & { local: boolean };
  Variables: { access: Access };
}

export type ApiContext = Context<ApiEnv>;

export function isGitRequest(c: ApiContext): boolean {
  return c.req.path.startsWith('/git/');
}

export function authenticate(tokens: Tokens): MiddlewareHandler<ApiEnv> {
  return (c, next) => {
    const token = tokenOf(c);
    const access = c.env.local ? ({ scope: 'admin', app: null } as const) : tokens.find(token);
    if (!access) {
      throw new GearError(
        'unauthorized',
        token ? 'The token is not valid here.' : 'This needs a token.',
        "Make one on the daemon's host with `gear token create`. git takes it as the password, and gear as GEAR_TOKEN.",
      );
    }
    c.set('access', access);
    return next();
  };
}

/** Without `app`, the action concerns the whole host, and no token of a single app may take it. */
export function authorize(c: ApiContext, needed: Scope, app?: string): void {
  const access = c.get('access');
  const refuse = (message: string): GearError =>
    new GearError('forbidden', message, `Use a token made with: gear token create --scope ${needed}`);
  if (access.app !== null && access.app !== app)
    throw refuse(`This token is only for the app ${access.app}.`);
  if (SCOPES.indexOf(access.scope) < SCOPES.indexOf(needed)) {
    throw refuse(`This needs the ${needed} scope, and the token has ${access.scope}.`);
  }
}

/** The app that the route's `:app` names. */
export function authorizedApp(c: ApiContext, operations: Operations, needed: Scope): AppOperations {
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
