import { hostname } from 'node:os';
import { z } from 'zod';
import { type Address, formatAddress, isWildcard } from '../../base/address.ts';
import { GearError } from '../../base/errors.ts';
import { staysOnHost } from '../../protocol/trust.ts';
import { type ApiContext, authorize, requireScope } from '../access.ts';
import { MOST_FAILURES, Tally } from '../attempts.ts';
import { callerOf } from '../audited.ts';
import type { Facilities } from '../facilities.ts';
import type { SessionView, SignInCode } from '../history/views.ts';
import { readBody } from '../input.ts';
import { reachedOrigin } from '../links.ts';
import type { Operations } from '../operations.ts';
import { type ApiRoute, route } from '../route.ts';
import { API_SCOPES } from '../views.ts';
import { CODE_SECONDS, type Maker, type Standing } from './sessions.ts';

const PATH = '/v1/session';
const MOST_TRADE_BYTES = 1024;

const codeBody = z.strictObject({
  scope: z.enum(['read', 'deploy']).optional().describe('By default deploy, or read for a read token'),
  app: z.string().optional().describe('The app whose page the link opens. It does not limit the session'),
});
const codeView: z.ZodType<SignInCode> = z.lazy(() =>
  z.object({
    code: z.string(),
    url: z.string().describe('The link that signs in with it'),
    scope: z.enum(['read', 'deploy']),
    expires_at: z.iso.datetime(),
  }),
);
const tradeBody = z.strictObject({ code: z.string() });
const sessionView: z.ZodType<SessionView> = z.lazy(() =>
  z.object({
    who: z.string(),
    scope: z.enum(API_SCOPES),
    app: z.string().nullable(),
    expires_at: z.string().nullable(),
    daemon: z.object({ kind: z.enum(['agent', 'director']), name: z.string() }),
  }),
);

/** Signing in to the dashboard. No cookie is used: cookies ignore ports, and apps are served from the same hosts. */
export function sessionRoutes(
  operations: Operations,
  { sessions, audit, daemon }: Pick<Facilities, 'sessions' | 'audit' | 'daemon'>,
  standing: Standing,
  listen: Address,
): ApiRoute[] {
  const codes = new Tally();
  // Only what succeeds is audited, and codes are limited, or a read token could push the rest out of the trail.
  const own = { scope: 'read', anyApp: true, audited: false } as const;
  return [
    route(
      {
        ...own,
        method: 'POST',
        path: `${PATH}/codes`,
        summary: 'Make a code that signs in to the dashboard once, within a minute',
        action: 'session code',
        body: codeBody,
        answer: codeView,
        status: 201,
      },
      ({ c, body }) => {
        const maker = makerOf(c);
        const { who, scope: held, app: only } = c.get('access');
        const scope = body.scope ?? (held === 'read' ? 'read' : 'deploy');
        requireScope(c, scope);
        if (body.app !== undefined) authorize(c, 'read', body.app);
        const app = body.app === undefined ? only : operations.app(body.app).name;
        if (maker.kind !== 'local') limit(c, codes.add(who));
        const code = sessions.offer({ maker, scope });
        c.header('Cache-Control', 'no-store');
        return {
          code,
          url: `${originOf(c, listen)}/ui/#${String(new URLSearchParams({ code, ...(app && { app }) }))}`,
          scope,
          expires_at: new Date(Date.now() + CODE_SECONDS * 1000).toISOString(),
        };
      },
    ),
    route(
      {
        method: 'POST',
        path: PATH,
        summary: "Trade a code for a session's token",
        scope: 'none',
        action: 'session open',
        audited: false,
        reads: { body: tradeBody },
        answer: z.object({ token: z.string() }),
      },
      async ({ c }) => {
        requireSmallJson(c);
        const { token, access } = await sessions.open((await readBody(c, tradeBody)).code, standing);
        const { who, app, scope, expiresAt = '' } = access;
        audit.record({ ...callerOf(c), who, app, details: { scope, expires_at: expiresAt } });
        c.header('Cache-Control', 'no-store');
        return { token };
      },
    ),
    route(
      {
        ...own,
        method: 'GET',
        path: PATH,
        summary: "Tell what the caller's token may do",
        answer: sessionView,
      },
      ({ c }) => {
        const { who, scope, app, expiresAt = null } = c.get('access');
        return { who, scope: z.enum(API_SCOPES).parse(scope), app, expires_at: expiresAt, daemon };
      },
    ),
    route(
      {
        ...own,
        method: 'DELETE',
        path: PATH,
        summary: "End the caller's session",
        action: 'session end',
        answer: z.object({ id: z.string() }),
      },
      async ({ c }) => {
        const { session, app } = c.get('access');
        if (session === undefined)
          throw new GearError(
            'invalid_input',
            "This credential is not a session's.",
            'End a token with: gear token revoke ID',
          );
        await sessions.end(session);
        audit.record({ ...callerOf(c), app });
        return { id: session };
      },
    ),
  ];
}

function makerOf(c: ApiContext): Maker {
  const { credential } = c.get('access');
  if (c.env.door === 'local') return { kind: 'local', id: '' };
  if (credential !== undefined) return { kind: c.env.door === 'ssh' ? 'key' : 'token', id: credential };
  throw new GearError('forbidden', 'A session makes no others.', 'Sign in again with `gear open`.');
}

function limit(c: ApiContext, { count, leftMs }: ReturnType<Tally['add']>): void {
  if (count <= MOST_FAILURES) return;
  const seconds = Math.ceil(leftMs / 1000);
  c.header('Retry-After', String(seconds));
  throw new GearError(
    'rate_limited',
    `This credential has made ${MOST_FAILURES} sign-in codes within a minute.`,
    `Try again in ${seconds} s.`,
  );
}

/** Another site's page cannot send this type unless the daemon agrees first, which it never does. */
function requireSmallJson(c: ApiContext): void {
  const isJson = /^application\/json\s*(;|$)/i.test(c.req.header('content-type') ?? '');
  if (isJson && Number(c.req.header('content-length')) <= MOST_TRADE_BYTES) return;
  throw new GearError(
    'invalid_input',
    'This takes a short body of the type application/json, with a Content-Length.',
    'Send {"code": "..."}, or sign in with `gear open`.',
  );
}

/** On the daemon's own host, loopback spares the browser a certificate that it does not know. */
function originOf(c: ApiContext, listen: Address): string {
  const { door } = c.env;
  if (door === 'network') return reachedOrigin(c);
  const loopback = listen.host.includes(':') ? '::1' : '127.0.0.1';
  const host = isWildcard(listen.host) ? (door === 'local' ? loopback : hostname()) : listen.host;
  return `${staysOnHost(host) ? 'http' : 'https'}://${formatAddress({ ...listen, host })}`;
}
