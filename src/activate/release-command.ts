import { GearError } from '../base/errors.ts';
import type { Gear } from '../gear/gear.ts';
import { findDeployment } from '../gear/ledger.ts';
import type { Activation, Deployment } from '../gear/state.ts';
import { runStep, type Workplace } from '../supervise/command.ts';
import type { Release } from './release.ts';

/**
 * The Procfile's `release` runs for each deploy, and for a deployment that was built earlier, until it has once
 * succeeded. Never for a rollback or a restart, and never because an agent finds it unfinished.
 */
export function releaseIsDue(kind: Activation['kind'], done: boolean): boolean {
  return kind === 'deploy' || ((kind === 'activate' || kind === 'canary') && !done);
}

export async function runReleaseCommand(gear: Gear, release: Release, place: Workplace): Promise<void> {
  const argv = release.program.release;
  const before = release.record.release;
  if (!argv) return;
  const mark = (as: Deployment['release']) => (state: Gear['state']) =>
    (findDeployment(state, release.id).release = as);
  if (before === 'running')
    place.report({ type: 'notice', text: "This deployment's release command was interrupted last time." });
  await gear.update(mark('running'));
  place.report({ type: 'step', text: 'Running the release command' });
  try {
    const command = await release.appCommand(argv);
    await runStep('The release command', command.argv, { ...place, ...command }, 'hook_failed');
  } catch (error) {
    if (error instanceof GearError && error.code === 'hook_failed')
      await gear.force(mark(before === 'done' ? before : 'pending'));
    throw error;
  }
  await gear.force(mark('done'));
}
