import { pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Hono } from 'hono';
import { z } from 'zod';
import type { Job } from '../base/progress.ts';
import { shortId } from '../content/manifest.ts';
import { type ApiContext, type ApiEnv, authorizedApp } from './access.ts';
import type { Audit } from './audit.ts';
import { parseInput, readBody } from './input.ts';
import { appUrl } from './links.ts';
import type { AppOperations, Operations, Source } from './operations.ts';
import { respondWithJob, untilClosed } from './respond.ts';
import { takeRolloutFlags } from './rollout-flags.ts';
import { type DeploymentView, WARNING_HEADER } from './views.ts';

const flag = z.union([z.boolean(), z.stringbool()]).default(false);
const flags = { force_clean_build: flag, hot_deploy: flag };
const plainText = z
  .string()
  .min(1)
  .max(500)
  .regex(/^\P{Cc}*$/u, 'it holds a control character');
const sha256 = z
  .string()
  .toLowerCase()
  .regex(/^[0-9a-f]{64}$/, 'expected 64 hex digits')
  .optional();

const gitBody = z.strictObject({ ref: plainText.optional(), ...flags });
const urlBody = z.strictObject({ url: z.string().max(16_384), sha256, ...flags });
const uploadQuery = z.strictObject({ name: plainText.default('upload'), sha256, ...flags });
const optionalId = z.strictObject({ id: z.string().optional() });

/** The routes under /v1/apps that make, activate and inspect deployments. */
export function deploymentRoutes(operations: Operations, audit: Audit): Hono<ApiEnv> {
  const routes = new Hono<ApiEnv>();
  const job = (
    path: string,
    read: (
      c: ApiContext,
      input: Record<string, unknown>,
    ) => (app: AppOperations, job: Job) => Promise<DeploymentView>,
  ): void => {
    const upload = path.endsWith('/artifact');
    routes.on(upload ? ['POST', 'PUT'] : ['POST'], `/:app/${path}`, async (c) => {
      const app = authorizedApp(c, operations, 'deploy');
      const work = read(c, upload ? c.req.query() : await readBody(c, z.looseObject({})));
      const action = (['deploy', 'activate', 'rollback'] as const).find((name) => path.startsWith(name));
      const { who } = c.get('access');
      return respondWithJob(c, async (job) => ({
        ...(await (action
          ? audit.deploying({ app: app.name, action, who }, () => work(app, job))
          : work(app, job))),
        url: appUrl(app, operations.httpAddress),
      }));
    });
  };

  routes.get('/:app/deployments', (c) => c.json(authorizedApp(c, operations, 'read').deployments()));

  for (const [path, sourceOf] of Object.entries({ deploy: fromEither, 'deploy/artifact': fromUpload })) {
    job(path, (c, input) => {
      const [flags, rest] = takeRolloutFlags(input);
      const source = sourceOf(c, rest);
      return (app, job) => app.deploy(source, flags, job);
    });
  }
  for (const [path, sourceOf] of Object.entries({
    build: fromGit,
    prepare: fromUrl,
    'prepare/artifact': fromUpload,
  })) {
    job(path, (c, input) => {
      const source = sourceOf(c, input);
      return (app, job) => app.prepare(source, job);
    });
  }
  job('activate', (_, input) => {
    const [flags, rest] = takeRolloutFlags(input);
    const { id } = parseInput(rest, z.strictObject({ id: z.string() }));
    return (app, job) => app.activations.activate(id, flags, job);
  });
  job('rollback', (_, input) => {
    const [flags, rest] = takeRolloutFlags(input);
    const { id } = parseInput(rest, optionalId);
    return (app, job) => app.activations.rollback(id, flags, job);
  });

  routes.post('/:app/abort', async (c) =>
    c.json({ aborted: await authorizedApp(c, operations, 'deploy').activations.abort() }),
  );

  routes.get('/:app/verify', async (c) => {
    const app = authorizedApp(c, operations, 'read');
    return c.json(await app.verify(parseInput(c.req.query(), optionalId).id, untilClosed(c.env.outgoing)));
  });

  // A build may have put secrets into its result, so this takes more than the read scope.
  routes.get('/:app/archive', async (c) => {
    const app = authorizedApp(c, operations, 'deploy');
    const { outgoing } = c.env;
    await app.archive(
      parseInput(c.req.query(), optionalId).id,
      untilClosed(outgoing),
      async ({ id, bytes, warning }, signal) => {
        outgoing.writeHead(200, {
          'Content-Type': 'application/gzip',
          'Content-Disposition': `attachment; filename="${app.name}-${shortId(id)}.tar.gz"`,
          'Gear-Deployment': id,
          ...(warning && { [WARNING_HEADER]: encodeURIComponent(warning) }),
        });
        // After a failure the connection is cut, so what has been sent cannot pass for a whole archive.
        await pipeline(bytes, outgoing, { signal }).catch(() => {});
      },
    );
    return RESPONSE_ALREADY_SENT;
  });

  return routes;
}

function fromEither(c: ApiContext, body: Record<string, unknown>): Source {
  return 'url' in body ? fromUrl(c, body) : fromGit(c, body);
}

function fromGit(_: ApiContext, body: unknown): Source {
  const { ref, force_clean_build: clean, hot_deploy: hot } = parseInput(body, gitBody);
  return { kind: 'git', ref, clean, hot };
}

function fromUrl(c: ApiContext, body: unknown): Source {
  const { url, sha256, force_clean_build: clean, hot_deploy: hot } = parseInput(body, urlBody);
  return { kind: 'artifact', from: { url, byOperator: c.env.door === 'local' }, sha256, clean, hot };
}

function fromUpload(c: ApiContext, query: unknown): Source {
  const { name, sha256, force_clean_build: clean, hot_deploy: hot } = parseInput(query, uploadQuery);
  const length = c.req.header('content-length');
  return {
    kind: 'artifact',
    from: { name, body: c.env.incoming, size: length ? Number(length) : undefined },
    sha256,
    clean,
    hot,
  };
}
