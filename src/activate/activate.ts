import { firstLineOf, GearError, toGearError } from '../base/errors.ts';
import { logFailure } from '../base/log.ts';
import { shortId } from '../content/manifest.ts';
import { servingInstance } from '../gear/state.ts';
import { strategyFor } from './release.ts';
import type { ActivationSteps } from './steps.ts';

/** Makes a release the one that serves. If that fails at any step, what served before serves again. */
export async function activate(steps: ActivationSteps): Promise<void> {
  const { gear, release } = steps;
  const strategy = strategyFor(release.program, gear.state.settings);
  // The running version's claim to be the only writer holds until it has stopped.
  const exclusive = gear.state.instances.some((instance) => instance.exclusive);
  const recreating = strategy === 'recreate' || exclusive;
  try {
    await (recreating ? recreate(steps) : blueGreen(steps));
  } catch (cause) {
    const error = toGearError(cause);
    await steps.undo(firstLineOf(error), recreating).catch(logFailure('Undoing an activation'));
    const serving = servingInstance(gear.state);
    const outcome = serving?.ready
      ? `${shortId(serving.deployment)} is still serving.`
      : 'Nothing is serving.';
    throw new GearError(error.code, error.message, `${outcome} ${error.hint}`);
  }
}

/** The old instance is drained and stopped by the supervisor, after its time on standby. No one waits for that. */
async function blueGreen(steps: ActivationSteps): Promise<void> {
  await steps.begin();
  let instance = await steps.warmStandby();
  if (!instance) {
    await steps.hook('deploy');
    instance = await steps.startUntilReady();
  }
  await steps.switchTraffic(instance);
  await steps.hook('post_deploy');
  await steps.finish(instance);
}

async function recreate(steps: ActivationSteps): Promise<void> {
  await steps.begin();
  await steps.holdRequestsAndStop();
  await steps.swapLink();
  await steps.hook('deploy');
  const instance = await steps.startUntilReady();
  await steps.switchTraffic(instance);
  await steps.hook('post_deploy');
  await steps.finish(instance);
}
