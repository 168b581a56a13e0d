import type { HttpBindings } from '@hono/node-server';
import type { Context } from 'hono';
import { GearError } from '../base/errors.ts';
import type { OpenEntry } from './audit.ts';
import { API_SCOPES, type ApiScope, type Scope } from './views.ts';

export interface Access {
  /** For the audit trail: `local`, `token 3f9a01bc`, `key 1c2d3e4f (laptop)`. It holds no secret. */
  who: string;
  scope: Scope;
  /** The one app that it is limited to. */
  app: string | null;
  /** The apps that are that one's release groups, which it covers too. */
  groups?: string[];
  /** Set for a director's token that is shown to one of its agents: the only apps there that it is good for. */
  scaledApps?: string[];
  expiresAt?: string;
  /** The id of the token or the key; or else of the dashboard's session. */
  credential?: string;
  session?: string;
}

/** `local`: the administrator's socket in the daemon's home. `ssh`: the socket of SSH commands, whose token is a key's id. */
export type Door = 'local' | 'ssh' | 'network';

export interface ApiEnv {
  Bindings: HttpBindings & { door: Door };
  Variables: {
    access: Access;
    /** Once a route has been found. */
    call?: { action: string; app: string | undefined };
    /** The call's entry in the audit trail, if it has one. */
    entry?: OpenEntry;
  };
}

export type ApiContext = Context<ApiEnv>;

export function isGitRequest(c: ApiContext): boolean {
  return c.req.path.startsWith('/git/');
}

/** Without `app`, the action concerns the whole host, and no token of a single app may take it. */
export function authorize(c: ApiContext, needed: ApiScope, app?: string): void {
  const access = c.get('access');
  if (!reaches(access, app)) {
    const { message, hint } = refusal(
      c,
      `This ${credentialOf(c)} is only for the app ${access.app}.`,
      needed,
    );
    const narrower = app === undefined ? `If the command takes it, add -a ${access.app}.\n` : '';
    throw new GearError('forbidden', message, `${narrower}${hint}`);
  }
  if (!covers(access, app))
    throw refusal(c, "This is the director's token, and here it is only for scaled apps.", needed);
  requireScope(c, needed);
}

export function requireScope(c: ApiContext, needed: ApiScope): void {
  const { scope } = c.get('access');
  if (API_SCOPES.findIndex((each) => each === scope) < API_SCOPES.indexOf(needed))
    throw refusal(c, `This needs the ${needed} scope, and the ${credentialOf(c)} has ${scope}.`, needed);
}

export function covers(access: Access, name: string | undefined): boolean {
  const { scaledApps } = access;
  return reaches(access, name) && (!scaledApps || (name !== undefined && scaledApps.includes(name)));
}

function reaches({ app, groups = [] }: Access, name: string | undefined): boolean {
  return app === null || (name !== undefined && [app, ...groups].includes(name));
}

function refusal(c: ApiContext, message: string, needed: ApiScope): GearError {
  const hint =
    credentialOf(c) === 'key'
      ? `Run it on the host, or use a key that was added there with: gear keys add FILE --scope ${needed}`
      : `Use a token made with: gear token create --scope ${needed}`;
  return new GearError('forbidden', message, hint);
}

function credentialOf(c: ApiContext): 'key' | 'token' {
  return c.env.door === 'ssh' ? 'key' : 'token';
}
