import type { Report } from '../base/progress.ts';
import type { BuildOrder } from '../build/build.ts';
import { checkedUpdates } from '../build/push-check.ts';
import { planPush } from '../build/push-plan.ts';
import { refsLeftBehind } from '../build/ref-errors.ts';
import { type RefUpdate, Repository } from '../build/repository.ts';
import { applyWatchPaths } from '../build/watch-paths.ts';
import type { Gear } from '../gear/gear.ts';
import { requireType } from '../gear/settings.ts';

/** Deploys a push if it asks for that, and moves its refs only once that has worked. */
export async function receivePush<Deployed>(
  gear: Gear,
  pushed: RefUpdate[],
  deploy: (order: BuildOrder) => Promise<Deployed>,
  report: Report,
): Promise<Deployed | undefined> {
  requireType(gear.state, 'git');
  const repository = new Repository(gear.paths.git);
  const updates = await checkedUpdates(repository, pushed);
  const planned = planPush(updates, gear.state.settings);
  const { branch, outcome } = await applyWatchPaths(planned, gear.state, repository, report);
  const first = branch !== gear.state.settings.deployment_branch;
  const setBranch = (to: string): Promise<unknown> =>
    gear.force((state) => (state.settings.deployment_branch = to));
  let deployed: Deployed | undefined;
  try {
    // Set before the build, whose hooks are told the branch.
    if (first) await setBranch(branch);
    if (first) await repository.setDefaultBranch(branch);
    if ('deploy' in outcome)
      deployed = await deploy({ ref: branch, commit: outcome.deploy, clean: false, hot: false });
  } catch (error) {
    if (first && gear.state.settings.deployment_branch === branch) await setBranch('');
    throw error;
  }
  await repository.updateRefs(updates, 'commit').catch((error: unknown) => {
    throw deployed ? refsLeftBehind(error) : error;
  });
  if ('skip' in outcome) report({ type: 'notice', text: outcome.skip });
  return deployed;
}
