import { rmSync } from '../base/guarded-fs.ts';
import { logFailure } from '../base/log.ts';
import { sinceBoot } from '../base/time.ts';
import type { Gear } from '../gear/gear.ts';
import type { Instance } from '../gear/state.ts';
import { stopProcesses } from '../supervise/instance-process.ts';
import { CARTRIDGES } from './index.ts';
import { latestBuildFile, removeUnusedRuntimes, storeOf } from './toolchain/store.ts';

// What is left on the host once a runtime has stopped an instance has no work to finish.
const REMAINS_GRACE_MS = 1000;

/** Ends an instance, by force after `graceMs`. What its runtime fails to remove, a later sweep does. */
export async function stopInstance(gear: Gear, instance: Instance, graceMs: number): Promise<void> {
  const deployment = gear.state.deployments.find(({ id }) => id === instance.deployment);
  const { runtime, beginStop } = CARTRIDGES.find(({ name }) => name === deployment?.cartridge) ?? {};
  if (!runtime) {
    const deadline = sinceBoot() + graceMs;
    await beginStop?.(instance, graceMs);
    return stopProcesses(instance, deadline - sinceBoot());
  }
  const failed = logFailure(`Stopping an instance of ${gear.state.app}`);
  const stopped = await runtime.stop(gear, instance, graceMs).then(() => true, failed);
  await stopProcesses(instance, stopped ? REMAINS_GRACE_MS : graceMs);
  if (instance.ready) await runtime.rescue(gear, instance).catch(failed);
  await runtime.cleanUp(gear, instance).catch(failed);
}

/**
 * Has every runtime give up what the gear no longer uses. `caches` and `instances` each go as well if they are named,
 * and `everything` is for a gear that is being removed.
 */
export async function sweepRuntimes(
  gear: Gear,
  what: 'unused' | 'caches' | 'instances' | 'everything',
  signal?: AbortSignal,
): Promise<void> {
  const { state, paths } = gear;
  const all = what === 'everything';
  const inService = !all && what !== 'instances';
  const kept = {
    inService,
    deployments: all ? [] : state.deployments.map(({ dir }) => paths.deployment(dir)),
    instances: inService ? state.instances : [],
    cache: !all && what !== 'caches',
  };
  for (const runtime of new Set(CARTRIDGES.map((cartridge) => cartridge.runtime)))
    await runtime?.sweep(gear, kept, signal).catch(logFailure(`Tidying up after ${state.app}`));
  if (!kept.cache) rmSync(latestBuildFile(paths), { force: true });
  if (inService) await removeUnusedRuntimes(storeOf(paths)).catch(logFailure('Removing unused runtimes'));
}
