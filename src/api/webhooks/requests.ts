import { z } from 'zod';
import type { Delivery } from './stored.ts';

const number = z.int().positive();
const commit = z.string().regex(/^([0-9a-f]{40}|[0-9a-f]{64})$/);
// GitLab has written "2022-10-25 18:51:48 UTC" as well as ISO 8601.
const time = z.string().transform(Date.parse).pipe(z.number());
const side = z.object({ sha: commit, repo: z.object({ id: z.number() }).nullish() });

const gitHub = z.lazy(() =>
  z.object({
    action: z.string(),
    pull_request: z.object({ number, state: z.string(), updated_at: time, head: side, base: side }),
  }),
);

const gitLab = z.lazy(() =>
  z.object({
    object_attributes: z.object({
      iid: number,
      action: z.string().nullish(),
      state: z.string(),
      updated_at: time,
      oldrev: z.string().nullish(),
      source_project_id: z.number().nullish(),
      target_project_id: z.number(),
      last_commit: z.object({ id: commit }).nullish(),
    }),
  }),
);

type Request = Pick<Delivery, 'ref' | 'after' | 'request'>;
type Change = NonNullable<Delivery['request']>['change'];

/** Gitea and Forgejo send GitHub's form, but for `synchronized`. */
const CHANGES = new Map<string, Change>([
  ['opened', 'updated'],
  ['open', 'updated'],
  ['synchronize', 'updated'],
  ['synchronized', 'updated'],
  ['reopened', 'reopened'],
  ['reopen', 'reopened'],
]);

/** By event. Both services keep a request's commits under a ref of the repository that it is made to. */
export const REQUESTS = new Map<string, (payload: unknown) => Request | undefined>([
  ['pull_request', pullRequest],
  ['merge request', mergeRequest],
]);

function pullRequest(payload: unknown): Request | undefined {
  const parsed = gitHub.safeParse(payload).data;
  if (!parsed) return undefined;
  const { number: id, state, updated_at: at, head, base } = parsed.pull_request;
  const change = state === 'open' ? (CHANGES.get(parsed.action) ?? 'other') : 'closed';
  // A fork that has been deleted has no repository.
  const fork = !head.repo || head.repo.id !== base.repo?.id;
  return { ref: `refs/pull/${id}/head`, after: head.sha, request: { number: id, change, at, fork } };
}

function mergeRequest(payload: unknown): Request | undefined {
  const request = gitLab.safeParse(payload).data?.object_attributes;
  if (!request) return undefined;
  const { iid, action, state, updated_at: at, oldrev, last_commit } = request;
  // Of the updates, only those that bring commits have `oldrev`.
  const whileOpen = CHANGES.get(action ?? '') ?? (oldrev ? 'updated' : 'other');
  const change = state === 'closed' || state === 'merged' ? 'closed' : whileOpen;
  const fork = request.source_project_id !== request.target_project_id;
  return {
    ref: `refs/merge-requests/${iid}/head`,
    after: last_commit?.id ?? null,
    request: { number: iid, change, at, fork },
  };
}
