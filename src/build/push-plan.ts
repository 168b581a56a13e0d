import type { Job } from '../base/progress.ts';
import type { Settings } from '../gear/settings.ts';
import type { RefUpdate } from './repository.ts';

const SKIPPED = 'Nothing was deployed: ';

export interface PushPlan {
  /** The app's deployment branch, which the first push of main or master settles. */
  branch: string;
  outcome: { deploy: string } | { skip: string };
}

/** What a push means for an app: the commit to deploy, or why there is none. */
export function planPush(updates: RefUpdate[], settings: Settings): PushPlan {
  const updateOf = (name: string): RefUpdate | undefined =>
    updates.find(({ ref }) => ref === `refs/heads/${name}`);
  const branch = settings.deployment_branch || (['main', 'master'].find((name) => updateOf(name)?.to) ?? '');
  const skip = (why: string): PushPlan => skipped(branch, why);
  const update = updateOf(branch);
  if (update?.to === null) return skip(`${branch} was deleted. The active deployment keeps serving.`);
  if (update && settings.auto_deploy) return { branch, outcome: { deploy: update.to } };
  if (update) return skip(`auto_deploy is off. To deploy what was pushed: gear deploy ${branch}`);

  const pushed = updates
    .find(({ ref, to }) => to !== null && /^refs\/(heads|tags)\//.test(ref))
    ?.ref.replace(/^refs\/(heads|tags)\//, '');
  const rule = branch
    ? `the deployment branch is ${branch}.`
    : 'the deployment branch is the first of main and master to be pushed.';
  return skip(pushed ? `${rule} To deploy what was pushed: gear deploy ${pushed}` : rule);
}

export function skipped(branch: string, why: string): PushPlan {
  return { branch, outcome: { skip: SKIPPED + why } };
}

/** For refs that are deployed elsewhere than in the app that takes them. */
export function withoutSkipNotice({ report, signal }: Job): Job {
  return {
    signal,
    report(event) {
      if (event.type !== 'notice' || !event.text.startsWith(SKIPPED)) report(event);
    },
  };
}
