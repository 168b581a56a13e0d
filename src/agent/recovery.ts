import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isAtRest } from '../activate/retention.ts';
import { settle, thisMoment } from '../activate/transitions.ts';
import { copiesInUse, refuseSharedEdges } from '../api/home-copies.ts';
import { GearError } from '../base/errors.ts';
import { ifExists, removeAside } from '../base/files.ts';
import { mkdirSync } from '../base/guarded-fs.ts';
import type { HomePaths } from '../base/home.ts';
import { log, logFailure } from '../base/log.ts';
import { Repository } from '../build/repository.ts';
import { removeUnusedRuntimes } from '../cartridges/toolchain/store.ts';
import { discard, emptyTrash } from '../content/disk.ts';
import { Gear } from '../gear/gear.ts';
import { removeDeployment } from '../gear/rescue.ts';
import { finishSharedMoves } from '../gear/shared-moves.ts';
import { Isolation, type IsolationOptions } from '../isolation/isolation.ts';
import { isAlive, killUnrecorded } from '../supervise/instance-process.ts';
import { refuseSharedMembership, separateFromCopies } from './separate-from-copies.ts';

interface FoundGears {
  gears: Gear[];
  /** By app name. One damaged gear does not keep the others from running, and is never touched. */
  damaged: Map<string, GearError>;
}

/** What a new agent does before it runs anything: it settles whatever the last one was cut short in. */
export async function recoverHome(
  home: HomePaths,
  options: IsolationOptions,
): Promise<FoundGears & { isolation: Isolation | undefined }> {
  const { gears, damaged } = findGears(home);
  for (const [app, { message }] of damaged) log(`${app} is left as it is: ${message}`);
  const copies = copiesInUse(home);
  refuseSharedMembership(home, copies);
  refuseSharedEdges(home, copies);
  await separateFromCopies(home, gears, copies);
  const isolation = await Isolation.open(home, options, gears, damaged.size > 0);
  for (const gear of gears) await recover(gear).catch(logFailure(`Tidying up ${gear.state.app}`));
  killUnrecorded(gears.map(({ paths, state }) => ({ data: paths.data, instances: state.instances })));
  await clearAway(home).catch(logFailure('Emptying the trash'));
  await removeUnusedRuntimes(home.runtimes).catch(logFailure('Removing unused runtimes'));
  return { gears, damaged, isolation };
}

export function findGears(home: HomePaths): FoundGears {
  const found: FoundGears = { gears: [], damaged: new Map() };
  for (const name of ifExists(() => readdirSync(home.gears)) ?? []) {
    const app = /^([a-z0-9-]+)-[0-9a-f]{8}$/.exec(name)?.[1];
    try {
      if (app) found.gears.push(new Gear(join(home.gears, name)));
    } catch (error) {
      if (!app || !(error instanceof GearError) || error.code !== 'state_unreadable') throw error;
      found.damaged.set(app, error);
    }
  }
  return found;
}

/** Brings a gear from wherever a crash left it to a state that its supervisor can carry on from. */
async function recover(gear: Gear): Promise<void> {
  const { paths } = gear;
  // A backup need not have these.
  for (const path of [paths.tmp, paths.run, paths.trash, paths.incoming])
    mkdirSync(path, { recursive: true });
  for (const path of [paths.state, paths.current]) removeAside(path);
  await finishSharedMoves(paths).catch(logFailure(`Moving files to the shared paths of ${gear.state.app}`));
  await gear.force((state) => {
    settle(state, isAlive, thisMoment());
    // One that was removed while the disk was too full to record that.
    state.deployments = state.deployments.filter(
      (d) => !isAtRest(state, d, []) || existsSync(paths.deployment(d.dir).root),
    );
  });
  const { deployments, instances } = gear.state;
  discard(paths.stagingArea, paths.trash);
  for (const name of readdirSync(paths.incoming)) rmSync(join(paths.incoming, name));
  for (const name of readdirSync(paths.deployments)) {
    if (!deployments.some(({ dir }) => dir === name)) removeDeployment(paths, name);
  }
  for (const pipe of readdirSync(paths.run).map((name) => join(paths.run, name))) {
    if (!instances.some(({ id }) => paths.pipe(id) === pipe)) rmSync(pipe, { force: true });
  }
  new Repository(paths.git).removeStaleLocks();
}

async function clearAway({ drafts, trash }: HomePaths): Promise<void> {
  discard(drafts, trash);
  await emptyTrash(trash);
}
