import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { liveCanary } from '../gear/ledger.ts';
import type { ApiContext } from './access.ts';
import { type Audit, factsOf } from './audit.ts';
import { note } from './audited.ts';
import { abortWork, activateOrPromote, rollBackOrAbort } from './beside-canary.ts';
import { canaryRoutes, pinning } from './canary-routes.ts';
import { parseInput, readBody } from './input.ts';
import { inspectionRoutes } from './inspection-routes.ts';
import { appUrl } from './links.ts';
import type { AppOperations, Operations, Source } from './operations.ts';
import { takeRolloutFlags, withRolloutFlags } from './rollout-flags.ts';
import { type ApiRoute, checkedJobRoute, route } from './route.ts';
import * as schemas from './schemas.ts';
import {
  fromEither,
  fromGit,
  fromUpload,
  fromUrl,
  gitBody,
  nameOf,
  uploadQuery,
  urlBody,
} from './sources.ts';
import type { Activated } from './views.ts';

const APP = '/v1/apps/:app';
const ARCHIVE = 'application/octet-stream';

const anyObject = z.looseObject({});
const givenId = z.strictObject({ id: z.string() });
const optionalId = givenId.partial();
const abortBody = z.object({
  id: z
    .string()
    .optional()
    .describe('End nothing unless this is the deployment of the canary or the rollout'),
});
const pin = { pin: z.boolean().optional().describe('Keep it active while new deployments wait') };

type Input = Record<string, unknown>;
type SourceOf = (c: ApiContext, input: Input) => Source;
/** Checks a call's input, and gives its work. */
type Begin = (c: ApiContext, app: AppOperations, input: Input) => (job: Job) => Promise<Activated>;

/** The routes under /v1/apps that make and activate deployments. */
export function deploymentRoutes(operations: Operations, audit: Audit): ApiRoute[] {
  const making = (path: string, summary: string, fields: z.ZodType, begin: Begin): ApiRoute[] => {
    const [action = '', upload] = path.split('/');
    const live = (['deploy', 'activate', 'rollback', 'promote'] as const).find((name) => name === action);
    const reads = upload ? { query: fields, body: ARCHIVE } : { body: fields };
    return (upload ? (['POST', 'PUT'] as const) : (['POST'] as const)).map((method) =>
      checkedJobRoute(
        { method, path: `${APP}/${path}`, summary, scope: 'deploy', action, reads, answer: schemas.deployed },
        async ({ c, app: name }) => {
          const app = operations.app(name);
          const work = begin(c, app, upload ? c.req.query() : await readBody(c, anyObject));
          const { who } = c.get('access');
          return async (job) => {
            const made = await (live
              ? audit.deploying({ app: name, action: live, who }, () => work(job), c.get('entry'))
              : work(job));
            note(c, factsOf(made));
            return { ...made, url: appUrl(app, operations.httpAddress) };
          };
        },
      ),
    );
  };
  const either = z.lazy(() => z.union([withRolloutFlags(gitBody), withRolloutFlags(urlBody)]));

  return [
    ...making('deploy', 'Deploy a git ref, or the archive at a URL', either, deploy(fromEither)),
    ...making(
      'deploy/artifact',
      'Deploy the archive in the body',
      withRolloutFlags(uploadQuery),
      deploy(fromUpload),
    ),
    ...making('build', 'Make a deployment of a git ref, and activate nothing', gitBody, prepare(fromGit)),
    ...making('prepare', 'Make a deployment of the archive at a URL', urlBody, prepare(fromUrl)),
    ...making(
      'prepare/artifact',
      'Make a deployment of the archive in the body',
      uploadQuery,
      prepare(fromUpload),
    ),
    ...making(
      'activate',
      'Put a deployment live',
      withRolloutFlags(givenId.extend(pin)),
      pinnable(operations, activate),
    ),
    ...making(
      'rollback',
      'Go back to an earlier deployment',
      withRolloutFlags(optionalId.extend(pin)),
      pinnable(operations, rollBack),
    ),
    ...making('promote', 'Make the canary the active deployment', withRolloutFlags(optionalId), promote),
    ...canaryRoutes(operations),
    route(
      {
        method: 'POST',
        path: `${APP}/abort`,
        summary: 'End the deploy, the rollout and the canary that are under way',
        scope: 'deploy',
        action: 'abort',
        reads: { body: abortBody },
        answer: z.object({ aborted: z.boolean() }),
      },
      async ({ c, app }) => {
        // A body that is no JSON object is ignored here.
        const { id } = parseInput(await readBody(c, anyObject).catch(() => ({})), abortBody);
        return { aborted: await abortWork(operations.app(app), id) };
      },
    ),
    ...inspectionRoutes(operations),
  ];
}

function deploy(sourceOf: SourceOf): Begin {
  return (c, app, input) => {
    const [flags, rest] = takeRolloutFlags(input);
    const source = sourceOf(c, rest);
    note(c, { ref: nameOf(source) });
    return (job) => app.deploy(source, flags, job);
  };
}

function prepare(sourceOf: SourceOf): Begin {
  return (c, app, input) => {
    const source = sourceOf(c, input);
    note(c, { ref: nameOf(source) });
    return (job) => app.prepare(source, job);
  };
}

function activate(c: ApiContext, app: AppOperations, input: Input): ReturnType<Begin> {
  const [flags, rest] = takeRolloutFlags(input);
  const { id } = parseInput(rest, givenId);
  noteTarget(c, app, id);
  return (job) => activateOrPromote(app, id, flags, job);
}

function rollBack(c: ApiContext, app: AppOperations, input: Input): ReturnType<Begin> {
  const [flags, rest] = takeRolloutFlags(input);
  const { id } = parseInput(rest, optionalId);
  noteTarget(c, app, id);
  return (job) => rollBackOrAbort(app, id, flags, job);
}

function promote(c: ApiContext, app: AppOperations, input: Input): ReturnType<Begin> {
  const [flags, rest] = takeRolloutFlags(input);
  const { id } = parseInput(rest, optionalId);
  if (flags.gears !== undefined || flags.method === 'scale-replace')
    throw new GearError(
      'invalid_input',
      'A canary is promoted in place, on every gear.',
      'Leave out gears, method and extra.',
    );
  noteTarget(c, app, id ?? liveCanary(app.ledger)?.deployment);
  return (job) => app.canary.promote(id, flags, job);
}

function pinnable(operations: Operations, begin: Begin): Begin {
  return (c, app, { pin: wanted, ...input }) => {
    const work = begin(c, app, input);
    return parseInput({ pin: wanted }, z.object(pin)).pin
      ? (job) => pinning(operations, app, () => work(job))
      : work;
  };
}

/** So that the entry of an activation that fails names its deployment too. */
function noteTarget(c: ApiContext, app: AppOperations, prefix: string | undefined): void {
  const [found, another] = app
    .deployments()
    .filter(({ id }) => prefix && id.startsWith(prefix.toLowerCase()));
  if (found && !another) note(c, factsOf(found));
}
