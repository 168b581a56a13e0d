import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { type Access, authorize } from './access.ts';
import { note } from './audited.ts';
import { EXPIRY_FORMS, parseExpiry } from './expiry.ts';
import type { Operations } from './operations.ts';
import { type ApiRoute, route } from './route.ts';
import * as schemas from './schemas.ts';
import type { Tokens } from './tokens.ts';
import { SCOPES } from './views.ts';

const createBody = z.lazy(() =>
  z.strictObject({
    scope: z.enum(SCOPES),
    app: z.string().optional().describe('The one app that it is good for'),
    name: z
      .string()
      .trim()
      .min(1)
      .max(64)
      .regex(/^[^\p{Cc}\p{Bidi_Control}]*$/u, 'it holds a control character')
      .optional()
      .describe('Shown in the list and in the audit trail'),
    expires: z.string().optional().describe(`When it ends: ${EXPIRY_FORMS}. By default, when its maker does`),
  }),
);

export function tokenRoutes(operations: Operations, tokens: Tokens): ApiRoute[] {
  const path = '/v1/tokens';
  return [
    route(
      { method: 'GET', path, summary: 'List the tokens', scope: 'admin', answer: z.array(schemas.token) },
      () => tokens.list(),
    ),
    route(
      {
        method: 'POST',
        path,
        summary: 'Make a token, which is shown only this once',
        scope: 'admin',
        anyApp: true,
        action: 'token create',
        body: createBody,
        answer: schemas.newToken,
        status: 201,
      },
      async ({ c, body: { scope, app, name, expires } }) => {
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
        const made = await tokens.create(scope, app === undefined ? null : operations.app(app).name, {
          name: name ?? null,
          expires_at: expiryUnder(c.get('access'), expires),
        });
        const { id, expires_at } = made;
        note(c, {
          app: made.app,
          details: { id, scope, ...(name && { name }), ...(expires_at && { expires_at }) },
        });
        return made;
      },
    ),
    route(
      {
        method: 'DELETE',
        path: `${path}/:id`,
        summary: 'Revoke a token, and end its open streams',
        scope: 'admin',
        action: 'token revoke',
        answer: z.object({ id: z.string() }),
      },
      async ({ c }) => {
        const { id, app } = await tokens.revoke(c.req.param('id') ?? '');
        note(c, { app });
        return { id };
      },
    ),
  ];
}

function expiryUnder({ expiresAt }: Access, wanted: string | undefined): string | null {
  if (wanted === undefined) return expiresAt ?? null;
  const expiry = parseExpiry(wanted);
  if (expiresAt === undefined || Date.parse(expiry) <= Date.parse(expiresAt)) return expiry;
  throw new GearError(
    'forbidden',
    `This token expires at ${expiresAt}, and cannot make one that outlives it.`,
    'Give an earlier expiry, or none for the same one.',
  );
}
