import { activeSlots, type GearState, type Instance, isKeptDown, servingInstance } from '../gear/state.ts';

/** The slots of the active deployment that the supervisor must be starting now. */
export function slotsToStart(state: GearState): string[] {
  const { activation, instances } = state;
  if (isKeptDown(state)) return [];
  return activeSlots(state).filter((slot) => {
    const serving = servingInstance(state, slot);
    if (serving) return !serving.ready;
    if (slot !== 'web' && activation?.workers && activation.step === 'starting') return false;
    return !instances.some((instance) => instance.role === 'evicted' && mustEndBefore(instance, slot, state));
  });
}

function mustEndBefore(evicted: Instance, slot: string, { active }: GearState): boolean {
  if (evicted.slot === slot) return true;
  const twoWorkers = evicted.slot !== 'web' && slot !== 'web';
  return evicted.deployment !== active && (evicted.exclusive || twoWorkers);
}
