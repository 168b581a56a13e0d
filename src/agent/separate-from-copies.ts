import { basename, join } from 'node:path';
import { assign, thisMoment } from '../activate/transitions.ts';
import { peekAt } from '../api/home-copies.ts';
import { GearError } from '../base/errors.ts';
import type { HomePaths } from '../base/home.ts';
import { log } from '../base/log.ts';
import { type Gear, newId } from '../gear/gear.ts';
import { stateFile } from '../gear/paths.ts';
import { stateSchema } from '../gear/state.ts';
import { forgetSharedUsers } from '../isolation/isolation.ts';
import { originOf } from '../supervise/instance-origin.ts';
import { memberSchema } from './fleet/membership.ts';

/**
 * Makes a home let go of the processes, Unix users and containers of the other `copies` of it. This must come before
 * anything is started, stopped or swept for the home.
 */
export async function separateFromCopies(home: HomePaths, gears: Gear[], copies: HomePaths[]): Promise<void> {
  const running = await Promise.all(gears.map((gear) => keepOwnInstances(gear, copies.length > 0)));
  // A home whose own apps run was there first, and they go on with the users and containers that they have.
  if (copies.length === 0 || running.includes(true)) return;
  log(
    `This home is a copy of ${copies.map(({ root }) => root).join(' and ')}, which is in use and is left alone. ` +
      'Its apps have the same environment, so they reach the same databases and other services.',
  );
  await forgetSharedUsers(home, copies);
  for (const gear of gears) {
    const statesOfCopies = copies.map(({ gears: parent }) =>
      peekAt(stateFile(join(parent, basename(gear.paths.home))), stateSchema.pick({ local_id: true })),
    );
    if (statesOfCopies.some((other) => other && other.local_id === gear.state.local_id))
      await gear.force((state) => void (state.local_id = newId()));
  }
}

/** The director and the other agents cannot tell two copies of an agent apart, and would give each the other's orders. */
export function refuseSharedMembership(home: HomePaths, copies: HomePaths[]): void {
  const own = peekAt(home.membership, memberSchema);
  const other = own?.joined && copies.find((copy) => peekAt(copy.membership, memberSchema)?.id === own.id);
  if (!other) return;
  throw new GearError(
    'agent_running',
    `${home.root} is a copy of ${other.root}, which is in use, and both would be the same agent of a fleet.`,
    `Try this copy on a machine that cannot reach the fleet. To replace the other: gear down --home ${other.root}`,
  );
}

/** Forgets the instances that a copy of the gear started. Returns whether any of the gear's own still runs. */
function keepOwnInstances(gear: Gear, hasCopies: boolean): Promise<boolean> {
  return gear.force((state) => {
    const origins = new Map(state.instances.map((instance) => [instance, originOf(gear.paths, instance)]));
    const running = [...origins.values()].some((origin) => origin === 'here' || origin === 'moved');
    // Cleaning up after an instance that has ended could hit the containers of the copy that started it.
    const forgotten = hasCopies && !running ? ['elsewhere', 'ended'] : ['elsewhere'];
    state.instances = [...origins].flatMap(([instance, origin]) => {
      if (origin === 'moved') assign(instance, 'evicted', thisMoment());
      return forgotten.includes(origin) ? [] : [instance];
    });
    return running;
  });
}
