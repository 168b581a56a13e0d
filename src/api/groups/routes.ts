import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import type { Job } from '../../base/progress.ts';
import { didYouMean, quoted } from '../../base/text.ts';
import { changedEnvironment, checkEnvironment } from '../../gear/environment.ts';
import { requireScope } from '../access.ts';
import { callerOf, note } from '../audited.ts';
import { asName, envBody, envChange } from '../env-change.ts';
import { appUrl } from '../links.ts';
import type { AppOperations, Operations } from '../operations.ts';
import { type ApiRoute, jobRoute, ofKnownApps, route } from '../route.ts';
import type { Groups } from './groups.ts';
import type { Group } from './register.ts';
import { releaseRoutes } from './release-routes.ts';
import { FAMILIES, type Family, kindSchema, sharedEnvironmentSchema } from './stored.ts';

const BASE = '/v1/apps/:app/groups';

const names = z.array(z.string());
const identity = z.object({
  name: z.string(),
  kind: kindSchema,
  app: z.string().describe('Its own app, by which every other route reaches it'),
});
const groupView = identity.extend({
  url: z.string(),
  state: z.enum(['empty', 'stopped', 'starting', 'degraded', 'running']),
  deployment: z.string().nullable(),
  version: z.string().nullable().describe('The highest that it has taken'),
  created_at: z.string(),
});
const inherit = { inherit: names.default([]) };

export type GroupView = z.output<typeof groupView>;

export function groupRoutes(operations: Operations, groups: Groups): ApiRoute[] {
  groups.open(operations);
  const viewOf = async ({ app, member: { name, kind, version, created_at } }: Group): Promise<GroupView> => {
    const url = appUrl(app, operations.httpAddress);
    return { name, kind, app: app.name, url, ...(await app.summary()), version, created_at };
  };
  return ofKnownApps(operations, [
    route(
      {
        method: 'GET',
        path: BASE,
        summary: "List an app's previews and version groups",
        scope: 'read',
        answer: z.array(groupView),
      },
      ({ app: name }) => {
        const app = operations.app(name);
        const own = groups.register.of(app);
        if (own.length === 0) groups.requireKeeper(app);
        return Promise.all(own.map(viewOf));
      },
    ),
    route(
      {
        method: 'DELETE',
        path: `${BASE}/:group`,
        summary: 'Destroy a group, by its name or that of its app. A version group needs the admin scope',
        scope: 'deploy',
        action: 'groups remove',
        answer: identity,
      },
      async ({ c, app }) => {
        const { member } = groupNamed(groups, operations.app(app), c.req.param('group') ?? '');
        // Whoever may push can end a preview anyway, by deleting its branch.
        if (member.kind === 'version') requireScope(c, 'admin');
        await groups.destroy(member.app, callerOf(c));
        return { name: member.name, kind: member.kind, app: member.app };
      },
    ),
    ...FAMILIES.flatMap((family) => environmentRoutes(operations, groups, family)),
    ...releaseRoutes(operations, groups),
  ]);
}

/** For after a change of the app's own variables. */
export async function passOnInherited(
  groups: Groups,
  app: AppOperations,
  changed: string[],
  job: Job,
): Promise<void> {
  for (const family of FAMILIES)
    if (groups.register.parent(app)[family].inherit.some((name) => changed.includes(name)))
      await groups.refresh(app, family, job);
}

function environmentRoutes(operations: Operations, groups: Groups, family: Family): ApiRoute[] {
  const path = `/v1/apps/:app/env/${family}`;
  const whom = family === 'previews' ? 'previews' : 'version groups';
  const parentNamed = (name: string): AppOperations => {
    const app = operations.app(name);
    groups.requireKeeper(app);
    return app;
  };
  return [
    route(
      {
        method: 'GET',
        path,
        summary: `Get the variables that an app's ${whom} get`,
        scope: 'admin',
        action: `env list ${family}`,
        audited: true,
        answer: sharedEnvironmentSchema,
      },
      ({ app }) => groups.register.parent(parentNamed(app))[family],
    ),
    jobRoute(
      {
        method: 'PATCH',
        path,
        summary: `Set, unset and inherit variables for all of an app's ${whom}`,
        scope: 'admin',
        action: `env ${family}`,
        body: envBody.extend(inherit),
        reads: { body: envChange.extend(inherit) },
        answer: z.object({
          set: names,
          unset: names,
          inherit: names,
          behind: names.describe('The groups that did not start with the change, and run without it'),
        }),
      },
      async ({ c, app: name, body: { set, unset, inherit: passed } }, job) => {
        const app = parentNamed(name);
        const changed = { set: Object.keys(set), unset, inherit: passed };
        note(c, {
          details: { set: changed.set.map(asName), unset: unset.map(asName), inherit: passed.map(asName) },
        });
        checkEnvironment(Object.fromEntries(passed.map((each) => [each, ''])));
        for (const each of passed.filter((variable) => !Object.hasOwn(app.env, variable)))
          job.report({ type: 'notice', text: `${name} has no ${each} yet. It is passed on once it is set.` });
        await groups.register.changeParent(app, ({ [family]: shared }) => {
          const ended = [...unset, ...changed.set];
          shared.variables = changedEnvironment(shared.variables, set, [...unset, ...passed]);
          shared.inherit = [
            ...new Set([...shared.inherit.filter((each) => !ended.includes(each)), ...passed]),
          ];
        });
        return { ...changed, behind: await groups.refresh(app, family, job) };
      },
    ),
  ];
}

function groupNamed(groups: Groups, parent: AppOperations, typed: string): Group {
  const own = groups.register.of(parent);
  const byApp = own.find(({ app }) => app.name === typed);
  const [found, another] = byApp ? [byApp] : own.filter(({ member }) => member.name === typed);
  if (found && another)
    throw new GearError(
      'ambiguous_id',
      `Both ${found.app.name} and ${another.app.name} are called ${typed}.`,
      'Give one of those two.',
    );
  if (found) return found;
  groups.requireKeeper(parent);
  const known = own.map(({ member }) => member.name);
  throw new GearError(
    'not_found',
    `${parent.name} has no group ${quoted(typed)}.`,
    `${didYouMean(typed, known)}List them with: gear groups -a ${parent.name}`,
  );
}
