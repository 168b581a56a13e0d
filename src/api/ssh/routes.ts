import { z } from 'zod';
import { note } from '../audited.ts';
import type { Operations } from '../operations.ts';
import { type ApiRoute, route } from '../route.ts';
import { API_SCOPES } from '../views.ts';
import { type Keys, keyViewSchema } from './keys.ts';
import { parsePublicKeys } from './public-key.ts';

const addBody = z.lazy(() =>
  z.strictObject({
    key: z
      .string()
      .max(256 << 10)
      .describe('one or more public keys, as in a .pub file'),
    scope: z.enum(API_SCOPES).default('deploy'),
    app: z.string().optional(),
    name: z
      .string()
      .regex(/^\P{Cc}{1,100}$/u, 'expected up to 100 characters on one line')
      .optional(),
  }),
);

export function keyRoutes(operations: Operations, keys: Keys): ApiRoute[] {
  const [path, scope, answer] = ['/v1/keys', 'admin', z.array(keyViewSchema)] as const;
  return [
    route({ method: 'GET', path, summary: 'List the SSH keys', scope, answer }, () => keys.list()),
    route(
      {
        method: 'POST',
        path,
        action: 'keys add',
        summary: 'Add SSH keys',
        scope,
        body: addBody,
        answer,
        status: 201,
      },
      async ({ c, body }) => {
        const added = await keys.add(parsePublicKeys(body.key.replace(/\r\n?/g, '\n')), {
          ...body,
          app: body.app === undefined ? null : operations.app(body.app).name,
        });
        note(c, {
          app: body.app ?? null,
          details: { keys: added.map(({ id }) => id).join(), scope: body.scope },
        });
        return added;
      },
    ),
    route(
      {
        method: 'DELETE',
        path: `${path}/:id`,
        action: 'keys remove',
        summary: 'Remove an SSH key',
        scope,
        answer: z.object({ id: z.string() }),
      },
      async ({ c }) => {
        const id = c.req.param('id') ?? '';
        await keys.remove(id);
        return { id };
      },
    ),
  ];
}
