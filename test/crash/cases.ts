import { expect } from 'vitest';
import { Load } from '../../tools/load.ts';
import { agreement, expectWhole, versionPushed } from './agreement.ts';
import { eventually, HOST, Rig } from './rig.ts';

/** Starts a scenario's daemons, and deploys until each further deploy does the same as the one before. */
export async function openRig(scenario) {
  const rig = new Rig(scenario);
  try {
    await rig.start();
    await rig.makeVersion();
    await rig.deploy();
    await nextDeploy(rig, false);
    await nextDeploy(rig, false);
  } catch (error) {
    await rig.close();
    throw error;
  }
  return rig;
}

/** Runs the scenario undisturbed, and gives its steps. `watched` ones came while its client was there. */
export async function recordSteps(rig) {
  let [watched, steps] = [[], []];
  await trial(rig, {
    arm: () => rig.all.forEach((sandbox) => rig.arm(sandbox)),
    async disturb(client) {
      await eventually(() => expect(client.ended).toBe(true));
      watched = rig.steps().map(({ name }) => name);
      expect(client.succeeded, 'the command succeeded').toBe(true);
      await agreement(rig);
      steps = rig.steps();
      for (const sandbox of rig.all) rig.withdraw(sandbox);
    },
  });
  return steps.map((step, place) => ({ ...step, place, watched: watched.includes(step.name) }));
}

/** The faults that meet each step. */
export function casesOf(scenario, steps) {
  return steps.flatMap((step) =>
    (scenario.scaled ? faultsInFleet(step) : faultsOnOneHost(step))
      .filter(Boolean)
      .map((fault) => ({ ...fault, step, name: `${fault.name} ${step.name}` })),
  );
}

const kill = (victim, when) => ({ name: `kill the ${victim} ${when}`, does: `wait ${when}`, victim });
const fill = (victim) => ({ name: 'no space from', does: 'fail from here', victim });

/** Sharing an idle deployment's files waits until no one else wants the gear, and after a failure until it is next used. */
const isUpkeep = (label) => label.includes('deployments.files=');

function faultsOnOneHost({ daemon, label, watched, writes }) {
  return [
    kill(daemon, 'before'),
    kill(daemon, 'after'),
    watched && kill('client', 'after'),
    writes && fill(daemon),
    writes && !isUpkeep(label) && { name: 'no space once at', does: 'fail once' },
  ];
}

function faultsInFleet({ daemon, label, place, watched, writes }) {
  // These come or not by how long a gear is idle between two orders, and by whether its random port is taken.
  if (isUpkeep(label) || label.endsWith(': post.address.port')) return [];
  const agent = daemon === 'director' ? ['head agent', 'other agent'][place % 2] : daemon;
  return [
    kill(agent, 'after'),
    kill('director', 'after'),
    watched && kill('client', 'after'),
    writes && fill(daemon),
  ];
}

export function runCase(rig, { step, does, victim }) {
  const daemon = rig.daemons[step.daemon];
  return trial(rig, {
    does,
    arm: () => rig.arm(daemon, { label: step.label, nth: step.nth, does }),
    async disturb(client) {
      await eventually(() => {
        const came = rig.steps().filter((each) => each.daemon === step.daemon);
        if (!rig.hasReached(daemon))
          throw new Error(
            `The step was never reached. These were:\n${came.map(({ name }) => name).join('\n')}`,
          );
      });
      if (does.startsWith('fail'))
        await eventually(() => expect(client.ended, 'the command has ended').toBe(true));
      const killed = rig.daemons[victim];
      await (victim === 'client' ? client.kill() : killed?.stopAgent('SIGKILL'));
      rig.withdraw(daemon);
      if (killed) await rig.restart(killed);
      await eventually(() => expect(client.ended, 'the command has ended').toBe(true));
    },
  });
}

/** Runs the scenario's command under load, and checks every promise. It leaves the app as `openRig` does. */
async function trial(rig, { arm, disturb, does = 'nothing' }) {
  const before = rig.atRest;
  const { argv, goal } = await rig.scenario.command(rig, before);
  if (['distribute', 'activate', 'canary'].includes(argv[1])) await agreement(rig);
  const load = new Load(rig.entry.httpPort, HOST, 2);
  let client;
  try {
    await load.reaches(before.serving);
    arm();
    client = rig.client(argv);
    await disturb(client);

    const after = await agreement(rig);
    // But for a canary, no request reaches a version that a crash would forget. And a daemon that lives undoes what it calls a failure.
    const seen = load.versions.has(goal) && argv[1] !== 'canary';
    const switched = client.succeeded || (!rig.fleet && does.startsWith('wait') && seen);
    const possible = switched ? [goal] : does === 'fail once' ? [before.serving] : [before.serving, goal];
    expect(possible, 'the versions that may serve').toContain(after.serving);
    const owed = [...new Set([after.serving, ...before.kept])].slice(0, after.keep);
    expect(after.kept, 'the deployments kept').toEqual(expect.arrayContaining(owed));
    await expectWhole(rig, after.ledger);
    if (argv[0] === 'git') {
      const refs = client.succeeded ? [goal] : [before.serving, after.serving];
      expect(refs, 'where the branch may be').toContain(await versionPushed(rig));
    }

    await load.reaches(after.serving);
    await nextDeploy(rig, after.serving !== `v${rig.latest}` && rig.latest > Number(before.serving.slice(1)));
    await load.stop();
    const orders = rig.takeOrders();
    // An instance that could not be recorded is ended by the next agent. Only recreate has to start one.
    if (!(does === 'fail from here' && rig.scenario.config?.deploy_strategy === 'recreate')) {
      expect(load.failures).toEqual([]);
      expect(orders.sort()).toEqual(load.served.toSorted());
    }
    for (const sandbox of rig.all)
      expect(sandbox.agentOutput).not.toMatch(/ failed: \w*Error\b|Warning:|\n +at /);
  } catch (error) {
    const said = Object.entries(rig.daemons).map(([name, { agentOutput }]) => `The ${name}:\n${agentOutput}`);
    error.message += `\n\nThe client:\n${client?.output}\n${said.join('\n')}`;
    throw error;
  } finally {
    for (const sandbox of rig.all) sandbox.agentOutput = '';
    await Promise.all([client?.kill(), load.stop()]);
  }
}

/** With `again`, it is the version that did not get through. */
async function nextDeploy(rig, again) {
  if (rig.atRest && (await rig.call('GET', '/config')).keep_deployments !== rig.atRest.keep)
    await rig.configure();
  for (let [more, count] = [true, 1]; more; [again, count] = [false, count + 1]) {
    if (!again) await rig.makeVersion();
    await rig.deploy();
    rig.atRest = await agreement(rig);
    const { kept, keep, ledger } = rig.atRest;
    expect(rig.atRest).toMatchObject({ serving: `v${rig.latest}`, out: 0 });
    expect(kept.length, 'deployments kept').toBeGreaterThanOrEqual(Math.min(count, keep));
    // One that lay idle before it served has had its files shared, which the next run would then not have to do.
    const shared = ledger.deployments.find(({ id }) => id === ledger.active).files === 'linked';
    // A gear that was disabled has missed one, which the next run would then not have it prune.
    const lacking = rig.gears().some(({ state }) => state.deployments.length < kept.length);
    more = kept.length < keep || (again && shared) || lacking;
  }
}
