import { z } from 'zod';
import type { Listed } from '../../gear/ledger.ts';
import type { ApiContext } from '../access.ts';
import { appUrl, reachedOrigin } from '../links.ts';
import type { AppOperations, Operations } from '../operations.ts';

// An app and a deployment, under the names that v2 gave their fields.

export const applicationSchema = z.lazy(() =>
  z.object({
    id: z.string(),
    name: z.string(),
    domain_id: z.string(),
    app_url: z.string(),
    git_url: z.string().nullable(),
    aliases: z.array(z.object({ id: z.string() })),
    gear_count: z.int(),
    auto_deploy: z.boolean(),
    deployment_branch: z.string(),
    keep_deployments: z.int(),
    deployment_type: z.enum(['git', 'binary']),
    state: z.string(),
    deployment_id: z.string().nullable(),
  }),
);

export const deploymentSchema = z.lazy(() =>
  z.object({
    id: z.string(),
    created_at: z.string(),
    ref: z.string().nullable(),
    sha1: z.string().nullable(),
    hot_deploy: z.boolean(),
    force_clean_build: z.boolean().nullable().describe('Known only in the answer to the deploy itself.'),
    activations: z.array(z.string()),
  }),
);

export async function applicationOf(
  c: ApiContext,
  operations: Operations,
  name: string,
): Promise<z.output<typeof applicationSchema>> {
  // Scaling may have put another object in the app's place.
  const app = operations.app(name);
  const { state, gears } = await app.status();
  const { domains, auto_deploy, deployment_branch, keep_deployments, deployment_type } = app.settings;
  return {
    id: app.id,
    name,
    domain_id: c.req.param('domain') ?? 'gearshift',
    app_url: `${appUrl(app, operations.httpAddress)}/`,
    git_url: c.env.door === 'network' ? `${reachedOrigin(c)}/git/${name}.git` : null,
    aliases: domains.filter((domain) => domain !== `${name}.localhost`).map((id) => ({ id })),
    gear_count: gears.length,
    auto_deploy,
    deployment_branch,
    keep_deployments,
    deployment_type,
    state,
    deployment_id: app.ledger.active,
  };
}

export function deploymentOf(made: Listed, clean: boolean | null = null): z.output<typeof deploymentSchema> {
  const { id, created_at, ref, commit, hot, activations } = made;
  return { id, created_at, ref, sha1: commit, hot_deploy: hot, force_clean_build: clean, activations };
}

/** The path's `:app` is a name, in any case, or else an id. */
export function appNameIn(c: ApiContext, operations: Operations): string {
  const word = (c.req.param('app') ?? '').toLowerCase();
  const apps: AppOperations[] = operations.apps();
  return apps.some(({ name }) => name === word) ? word : (apps.find(({ id }) => id === word)?.name ?? word);
}
