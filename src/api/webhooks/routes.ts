import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { requireType } from '../../gear/settings.ts';
import type { ApiContext } from '../access.ts';
import type { Audit } from '../audit.ts';
import { note } from '../audited.ts';
import type { AppOperations, Operations } from '../operations.ts';
import { type ApiRoute, route } from '../route.ts';
import { hookRoutes } from './hook-routes.ts';
import { arrivalOf, notVerified, pushSchema, SENDERS } from './senders.ts';
import {
  deliverySummarySchema,
  deliveryViewSchema,
  KINDS,
  newWebhookSchema,
  type Upstream,
  type Webhook,
  type WebhookView,
  webhookViewSchema,
} from './stored.ts';
import { newUpstream } from './upstream.ts';
import type { Webhooks } from './webhooks.ts';

const BASE = '/v1/apps/:app/webhooks';

const createBody = z.strictObject({
  kind: z.enum(KINDS).default('hook'),
  upstream: z.string().max(2000).optional(),
  credential: z
    .string()
    .max(16_384)
    .optional()
    .describe('TOKEN or USER:TOKEN for https; a private key for ssh.'),
});

const receiptSchema = z.object({
  id: z.string(),
  status: z.enum(['queued', 'ignored', 'duplicate']),
  reason: z.string().nullable(),
});

export function webhookRoutes(operations: Operations, webhooks: Webhooks, audit: Audit): ApiRoute[] {
  webhooks.open(operations, audit);
  return [
    ...hookRoutes(operations, webhooks, audit),
    pushRoute('github', operations, webhooks),
    pushRoute('gitlab', operations, webhooks),
    ...deliveryRoutes(operations, webhooks),
    ...ownRoutes(operations, webhooks),
  ];
}

/** It answers before any fetch, since senders wait for 10 s only. */
function pushRoute(kind: keyof typeof SENDERS, operations: Operations, webhooks: Webhooks): ApiRoute {
  const summary = `Take a delivery from ${kind === 'github' ? 'GitHub' : 'GitLab'}, and deploy a push or a pull request in the background`;
  const path = `${BASE}/${kind}`;
  const take = route(
    { method: 'POST', path, summary, scope: 'none', answer: receiptSchema, status: 202 },
    async ({ c, app: name }) => {
      const current = (): Webhook[] => {
        const app = operations.apps().find((each) => each.name === name);
        return app ? webhooks.of(app).filter((webhook) => webhook.kind === kind) : [];
      };
      const verified = await SENDERS[kind](c, current());
      // It may have been removed while the body was on its way.
      if (!current().some(({ id }) => id === verified.webhook.id)) throw notVerified('The secret');
      const app = operations.app(name);
      const arrival = arrivalOf(c, verified, app.settings);
      const { delivery, repeated } = await webhooks
        .deliveriesOf(name)
        .accept(arrival, await webhooks.triage(arrival, app));
      const { id, status, reason } = delivery;
      if (repeated)
        return { id, status: 'duplicate' as const, reason: `It has come before, and is ${status}.` };
      return { id, status: status === 'ignored' ? status : ('queued' as const), reason };
    },
  );
  // The route reads its own body, since the signature is over the bytes.
  return { ...take, body: pushSchema };
}

// A build's output may show its secrets, so these take more than the read scope.
function deliveryRoutes(operations: Operations, webhooks: Webhooks): ApiRoute[] {
  const path = `${BASE}/deliveries`;
  const deliveriesOf = (app: string) => webhooks.deliveriesOf(operations.app(app).name);
  const idIn = (c: ApiContext): string => c.req.param('id') ?? '';
  return [
    route(
      {
        method: 'GET',
        path,
        summary: 'List the latest deliveries from GitHub and GitLab',
        scope: 'deploy',
        answer: z.array(deliverySummarySchema),
      },
      ({ app }) =>
        deliveriesOf(app)
          .list()
          .map((delivery) => deliverySummarySchema.parse(delivery)),
    ),
    route(
      {
        method: 'GET',
        path: `${path}/:id`,
        summary: 'Show a delivery, with the output of its deploy',
        scope: 'deploy',
        answer: deliveryViewSchema,
      },
      ({ c, app }) => deliveryViewSchema.parse(deliveriesOf(app).find(idIn(c))),
    ),
    route(
      {
        method: 'POST',
        path: `${path}/:id/redeliver`,
        action: 'webhooks redeliver',
        summary: 'Try a delivery again that failed or was ignored',
        scope: 'deploy',
        answer: deliverySummarySchema,
        status: 202,
      },
      async ({ c, app }) => {
        const triage = await webhooks.triage(deliveriesOf(app).find(idIn(c)), operations.app(app));
        return deliverySummarySchema.parse(await deliveriesOf(app).redeliver(idIn(c), triage));
      },
    ),
  ];
}

function ownRoutes(operations: Operations, webhooks: Webhooks): ApiRoute[] {
  return [
    route(
      {
        method: 'GET',
        path: BASE,
        summary: "List an app's webhooks",
        scope: 'admin',
        answer: z.array(webhookViewSchema),
      },
      ({ app }) => webhooks.of(operations.app(app)).map(viewOf),
    ),
    route(
      {
        method: 'POST',
        path: BASE,
        action: 'webhooks create',
        summary: 'Make a webhook',
        scope: 'admin',
        body: createBody,
        answer: newWebhookSchema,
        status: 201,
      },
      async ({ c, app: name, body }) => {
        const app = operations.app(name);
        // It would stay valid here after the director had revoked the token.
        if (c.get('access').scaledApps)
          throw new GearError(
            'forbidden',
            "The director's tokens make no webhooks here.",
            'Make it on the director.',
          );
        const upstream = await upstreamOf(c, app, body, webhooks.allowedRanges);
        const { webhook, secret } = await webhooks.create(app, body.kind, upstream);
        note(c, { details: { id: webhook.id, kind: body.kind } });
        const path = upstream
          ? `/v1/apps/${name}/webhooks/${body.kind}`
          : `/broker/rest/applications/${name}/webhooks/${secret}`;
        return { ...viewOf(webhook), path, secret };
      },
    ),
    route(
      {
        method: 'DELETE',
        path: `${BASE}/:id`,
        action: 'webhooks remove',
        summary: 'Remove a webhook',
        scope: 'admin',
        answer: z.object({ id: z.string() }),
      },
      async ({ c, app }) => {
        const id = c.req.param('id') ?? '';
        await webhooks.remove(operations.app(app), id);
        return { id };
      },
    ),
  ];
}

async function upstreamOf(
  c: ApiContext,
  { name, settings }: AppOperations,
  { kind, upstream: url, credential }: z.output<typeof createBody>,
  allowedRanges: readonly string[],
): Promise<Upstream | null> {
  if (kind === 'hook') {
    if (url === undefined && credential === undefined) return null;
    throw new GearError(
      'invalid_input',
      'A webhook that runs the hook has no upstream.',
      'To deploy pushes, give github or gitlab as its kind.',
    );
  }
  if (url === undefined)
    throw new GearError(
      'invalid_input',
      `A ${kind} webhook needs an upstream to fetch from.`,
      'Add --upstream URL.',
    );
  requireType({ app: name, settings }, 'git');
  return newUpstream({ url, credential }, c.env.door === 'local', allowedRanges);
}

function viewOf({ id, kind, created_at, upstream }: Webhook): WebhookView {
  return {
    id,
    kind,
    created_at,
    upstream: upstream?.url ?? null,
    has_credential: Boolean(upstream?.credential),
  };
}
