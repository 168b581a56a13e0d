import { existsSync } from 'node:fs';
import { copiesInUse } from '../api/home-copies.ts';
import { GearError } from '../base/errors.ts';
import type { HomePaths } from '../base/home.ts';
import { tryLock } from '../base/lock.ts';
import { waitUntil } from '../base/time.ts';
import { stopInstance, sweepRuntimes } from '../cartridges/runtimes.ts';
import { endIsolatedProcesses, resumeTenancies } from '../isolation/isolation.ts';
import { stopHelper } from '../protocol/helper.ts';
import { killUnrecorded } from '../supervise/instance-process.ts';
import { identify, isRunning, signalProcess } from '../supervise/process-table.ts';
import { findGears } from './recovery.ts';
import { separateFromCopies } from './separate-from-copies.ts';

const PATIENCE_MS = 60_000;

/**
 * Stops everything that runs from a home, whether or not its agent does. `askAgent` tells the agent to exit and
 * gives its pid. The state is left as a reboot would leave it, so the next agent starts the apps again.
 */
export async function bringDown(home: HomePaths, askAgent: () => Promise<number | undefined>): Promise<void> {
  if (!existsSync(home.run)) return;
  const release = await takeOver(home, askAgent);
  try {
    await stopHelper(home, 'router');
    const { gears } = findGears(home);
    await separateFromCopies(home, gears, copiesInUse(home));
    resumeTenancies(home, gears);
    await Promise.all(
      gears.flatMap((gear) =>
        gear.state.instances.map((each) => stopInstance(gear, each, gear.state.settings.stop_timeout * 1000)),
      ),
    );
    killUnrecorded(gears.map(({ paths }) => ({ data: paths.data, instances: [] })));
    for (const gear of gears) await sweepRuntimes(gear, 'instances');
    await stopHelper(home, 'log-keeper');
    await endIsolatedProcesses(home);
  } finally {
    release();
  }
}

async function takeOver(home: HomePaths, askAgent: () => Promise<number | undefined>): Promise<() => void> {
  let release: (() => void) | undefined;
  await waitUntil(async () => {
    release = tryLock(home.lock);
    const pid = release ? undefined : await askAgent();
    const agent = pid === undefined ? undefined : identify(pid);
    // It waits for an activation under way, and a hook may take long. Being killed costs it nothing.
    if (agent && !(await waitUntil(() => !isRunning(agent), PATIENCE_MS / 2)))
      signalProcess(agent.pid, 'SIGKILL');
    return release !== undefined;
  }, PATIENCE_MS);
  if (release) return release;
  throw new GearError(
    'agent_running',
    `The agent in ${home.root} does not answer.`,
    `End it with: fuser -k ${home.lock}`,
  );
}
