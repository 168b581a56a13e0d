import type { Job } from '../../base/progress.ts';
import { withoutSkipNotice } from '../../build/push-plan.ts';
import { type RefUpdate, Repository } from '../../build/repository.ts';
import type { RolloutFlags } from '../../rollout/opening.ts';
import type { AppOperations } from '../operations.ts';
import type { Activated } from '../views.ts';

interface Tag {
  name: string;
  clean?: boolean;
  hot?: boolean;
  flags?: RolloutFlags;
}

/** Deploys a commit of an app in one of its groups, as a push to that would: under `tag`, or on its branch. */
export async function deployCommit(
  source: Repository,
  commit: string,
  tag: Tag | undefined,
  group: AppOperations,
  job: Job,
): Promise<Activated | undefined> {
  const repository = new Repository(await group.repository(true));
  const submodules = await source.refs('refs/submodules');
  await group.makeRoom(3 << 20, job.report);
  await repository.copyFrom(source, [commit, ...submodules.values()]);
  const present = await repository.refs();
  const update = (ref: string, to: string): RefUpdate => ({ ref, from: present.get(ref) ?? null, to });
  const first = [...submodules, ...(tag ? [[`refs/tags/${tag.name}`, commit] as const] : [])]
    .map(([ref, to]) => update(ref, to))
    .filter(({ from, to }) => from !== to);
  if (first.length > 0) await group.push(first, {}, withoutSkipNotice(job));
  if (tag) {
    const { name: ref, clean = false, hot = false, flags = {} } = tag;
    return group.deploy({ kind: 'git', ref, clean, hot }, flags, job);
  }
  return group.push([update(`refs/heads/${group.settings.deployment_branch || 'main'}`, commit)], {}, job);
}
