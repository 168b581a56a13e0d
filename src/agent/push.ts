import { GearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import type { BuildOrder } from '../build/build.ts';
import { planPush } from '../build/push-plan.ts';
import { type RefUpdate, Repository } from '../build/repository.ts';
import type { Gear } from '../gear/gear.ts';
import { requireType } from './deployer.ts';

/** Deploys a push if it asks for that, and moves its refs only once that has worked. */
export async function receivePush<Deployed>(
  gear: Gear,
  pushed: RefUpdate[],
  deploy: (order: BuildOrder) => Promise<Deployed>,
  report: Report,
): Promise<Deployed | undefined> {
  requireType(gear, 'git');
  const repository = new Repository(gear.paths.git);
  const updates = await checked(repository, pushed);
  const { branch, outcome } = planPush(updates, gear.state.settings);
  const first = branch !== gear.state.settings.deployment_branch;
  const setBranch = (to: string): Promise<unknown> =>
    gear.force((state) => (state.settings.deployment_branch = to));
  let deployed: Deployed | undefined;
  try {
    // Set before the build, whose hooks are told the branch.
    if (first) await setBranch(branch);
    if ('deploy' in outcome)
      deployed = await deploy({ ref: branch, commit: outcome.deploy, clean: false, hot: false });
  } catch (error) {
    if (first && gear.state.settings.deployment_branch === branch) await setBranch('');
    throw error;
  }
  await repository.updateRefs(updates, 'commit');
  if (first) await repository.setDefaultBranch(branch);
  if ('skip' in outcome) report({ type: 'notice', text: outcome.skip });
  return deployed;
}

/**
 * Finds out before a deploy that the refs can be moved after it. A push that waited behind another goes ahead if
 * it contains that one, and is refused if it would undo it.
 */
async function checked(repository: Repository, updates: RefUpdate[]): Promise<RefUpdate[]> {
  if (updates.every(({ ref, from }) => repository.isPlainlyAt(ref, from))) return updates;
  try {
    await repository.updateRefs(updates, 'abort');
    return updates;
  } catch {
    const refs = await repository.refs();
    const rebased = updates.map((update) => ({ ...update, from: refs.get(update.ref) ?? null }));
    for (const [index, { ref, from, to }] of rebased.entries()) {
      if (from === updates[index]?.from || from === null || from === to) continue;
      if (to && ref.startsWith('refs/heads/') && (await repository.isAncestor(from, to))) continue;
      throw new GearError(
        'ref_moved',
        `Another push moved ${ref} while this one waited.`,
        'Fetch, merge or rebase, and push again.',
      );
    }
    await repository.updateRefs(rebased, 'abort');
    return rebased;
  }
}
