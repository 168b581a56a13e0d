import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { Repository } from '../../build/repository.ts';
import { requireType } from '../../gear/settings.ts';
import type { RolloutFlags } from '../../rollout/opening.ts';
import { callerOf, note } from '../audited.ts';
import { readBody } from '../input.ts';
import type { AppOperations, Operations, Source } from '../operations.ts';
import { takeRolloutFlags, withRolloutFlags } from '../rollout-flags.ts';
import { type ApiRoute, checkedJobRoute } from '../route.ts';
import * as schemas from '../schemas.ts';
import { fromEither, fromUpload, gitBody, nameOf, uploadQuery, urlBody } from '../sources.ts';
import { deployCommit } from './commit.ts';
import type { Groups, Order } from './groups.ts';
import { type Release, releaseOf, whyUnwanted } from './streams.ts';

const PATH = '/v1/apps/:app/releases/:version';

const answer = z.lazy(() =>
  z.object({
    group: z.string(),
    app: z.string().describe("The group's own app"),
    url: z.string(),
    version: z.string(),
    deployment: schemas.deployed.nullable(),
    reason: z.string().nullable().describe('Why nothing was deployed'),
  }),
);

export type ReleaseView = z.output<typeof answer>;

/** Deploys with a version, which go to its group and leave the app itself as it is. */
export function releaseRoutes(operations: Operations, groups: Groups): ApiRoute[] {
  const releasing = (method: 'POST' | 'PUT', upload: boolean): ApiRoute =>
    checkedJobRoute(
      {
        method,
        path: upload ? `${PATH}/artifact` : PATH,
        summary: `Deploy ${upload ? 'the archive in the body' : 'a git ref, or the archive at a URL,'} to the group of a version`,
        scope: 'deploy',
        action: 'release',
        reads: upload
          ? { query: withRolloutFlags(uploadQuery), body: 'application/octet-stream' }
          : { body: z.lazy(() => z.union([withRolloutFlags(gitBody), withRolloutFlags(urlBody)])) },
        answer,
      },
      async ({ c, app: name }) => {
        const app = operations.app(name);
        const [flags, rest] = takeRolloutFlags(upload ? c.req.query() : await readBody(c, z.looseObject({})));
        const source = (upload ? fromUpload : fromEither)(c, rest);
        note(c, { ref: nameOf(source) });
        const { stream, version } = await wantedRelease(app, c.req.param('version') ?? '');
        const order = {
          stream,
          version,
          caller: callerOf(c),
          ...(await supply(app, source, version, flags)),
        };
        return async (client) => {
          const done = await groups.lines.take(app, stream, client, (job) => groups.deploy(app, order, job));
          const deployment = done.deployment && { ...done.deployment, url: done.url };
          return { group: stream.name, version, ...done, deployment };
        };
      },
    );
  return [releasing('POST', false), releasing('POST', true), releasing('PUT', true)];
}

async function wantedRelease({ name, settings }: AppOperations, typed: string): Promise<Release> {
  if (settings.version_groups === 'off')
    throw new GearError(
      'invalid_input',
      `${name} has no version groups.`,
      `For groups such as 1.2.x: gear config -a ${name} version_groups minor`,
    );
  const release = await releaseOf(typed.trim().replace(/^V/, 'v'), settings);
  if (!release)
    throw new GearError(
      'invalid_input',
      `${quoted(typed)} is not a semantic version.`,
      'Write it like 1.2.3 or 1.3.0-rc.1.',
    );
  if (release.unwanted)
    throw new GearError('invalid_input', `${name} takes no pre-releases.`, whyUnwanted(name, release));
  return release;
}

async function supply(
  app: AppOperations,
  source: Source,
  version: string,
  flags: RolloutFlags,
): Promise<Pick<Order, 'commit' | 'put'>> {
  requireType({ app: app.name, settings: app.settings }, source.kind === 'git' ? 'git' : 'binary');
  if (source.kind === 'artifact') return { put: (group, job) => group.deploy(source, flags, job) };
  const repository = new Repository(await app.repository(true));
  const commit = await repository.commitOf(source.ref ?? (app.settings.deployment_branch || 'main'));
  const tag = { ...source, name: `v${version}`, flags };
  return { commit, put: (group, job) => deployCommit(repository, commit, tag, group, job) };
}
