import { spawn } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { signalProcess } from '../../src/supervise/process-table.ts';
import {
  expectNoneLost,
  gate,
  helperPid,
  hook,
  isAlive,
  NODE_APP,
  processesOf,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';

const { sandbox, deploy } = useAgent();

async function restartAgent(signal) {
  await sandbox.stopAgent(signal);
  await sandbox.startAgent();
}

/** What a power cut leaves: the files, and no process. */
async function cutPower() {
  await sandbox.stopAgent('SIGKILL');
  // A command of the agent's housekeeping may end by itself meanwhile.
  for (const { pid } of processesOf(sandbox.home)) signalProcess(pid, 'SIGKILL');
  await expect.poll(() => processesOf(sandbox.home)).toEqual([]);
}

function editState(app, edit) {
  const state = JSON.parse(app.file('state.json'));
  edit(state);
  writeFileSync(join(app.home, 'state.json'), JSON.stringify(state));
}

async function expectAgreement(app, serving) {
  await expect.poll(app.roles).toEqual(['serving']);
  expect(await app.get()).toBe(serving);
  expect(app.file('app-root/repo/server.js')).toContain(`'${serving}'`);
  const { pids } = await app.gearStatus();
  await expect.poll(() => processesOf(`GEAR_HOMEDIR=${app.home}`).map(({ pid }) => pid)).toEqual(pids);
  expect(app.onDisk()).toEqual((await app.deployments()).map(({ dir }) => dir).sort());
  expect(existsSync(join(app.home, 'staging'))).toBe(false);
  await expect.poll(() => processesOf(join(app.home, 'git'))).toEqual([]);
}

test.for(['SIGTERM', 'SIGKILL'])(
  '%s to the agent under load disturbs no request, no process and no log',
  async (signal) => {
    const app = await deploy();
    const { pids } = await app.gearStatus();
    const load = app.load();
    await sandbox.stopAgent(signal);
    await load.reaches('v1', 16);
    await app.evaluate("console.log('while the agent is away')");
    await expect.poll(() => app.file('app-root/logs/app.log')).toContain('while the agent is away');
    await sandbox.startAgent();
    await load.reaches('v1', 16);
    expect(await app.gearStatus()).toMatchObject({ pids, healthy: true });
    await expectNoneLost(load, app);

    for (const pid of pids) signalProcess(pid, 'SIGKILL');
    await expect.poll(async () => (await app.status()).notice?.text).toContain('while the agent is away');
    await expect.poll(app.get).toBe('v1');
  },
);

test.for([
  ['blue-green', 'build', 'v1'],
  ['blue-green', 'deploy', 'v1'],
  ['blue-green', 'start', 'v1'],
  ['blue-green', 'post_deploy', 'v2'],
  ['recreate', 'deploy', 'v1'],
  ['recreate', 'start', 'v1'],
  ['recreate', 'post_deploy', 'v2'],
])(
  'under %s, an agent killed at %s comes back with %s serving and no request lost',
  { tags: 'slow' },
  async ([strategy, stage, serving]) => {
    const app = await deploy(NODE_APP, { deploy_strategy: strategy, standby_seconds: 0 });
    const load = app.load();
    const pause =
      stage === 'start' ? { Procfile: `web: ${gate(stage)}; exec node server.js` } : hook(stage, gate(stage));
    await app.commit({ ...version('v2'), ...pause });
    const push = app.push();
    await app.reached(stage);
    await restartAgent('SIGKILL');
    expect((await push).status).not.toBe(0);
    await expectAgreement(app, serving);

    app.open(stage);
    succeeded(await app.push());
    await expectAgreement(app, 'v2');
    await expectNoneLost(load, app);
  },
);

test('requests that a recreate has held for long outlast the killing of its agent', {
  tags: 'slow',
}, async () => {
  const app = await deploy(NODE_APP, { deploy_strategy: 'recreate' });
  const load = app.load();
  // Longer than requests wait between the starts of an app that keeps crashing.
  await app.commit(hook('deploy', `sleep 6; ${gate('deploy')}`));
  const push = app.push();
  await app.reached('deploy');
  await restartAgent('SIGKILL');
  expect((await push).status).not.toBe(0);
  await expectAgreement(app, 'v1');
  await expectNoneLost(load, app);
});

test('an agent killed mid-drain is followed by one that finishes the drain', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0, drain_timeout: 600 });
  const slow = app.get('/until/slow');
  await app.reached('slow');
  await app.release(version('v2'));
  await restartAgent('SIGKILL');
  await expect.poll(app.roles).toEqual(['leaving', 'serving']);
  app.open('slow');
  expect(await slow).toBe('v1');
  await expectAgreement(app, 'v2');
});

test('while no agent runs, the router itself falls back to the standby', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 600 });
  await app.release(version('v2'));
  const { pids } = await app.gearStatus();
  await sandbox.stopAgent('SIGKILL');
  for (const pid of pids) signalProcess(pid, 'SIGKILL');
  await expect.poll(() => pids.filter(isAlive)).toEqual([]);
  expect(await app.get()).toBe('v1');
  await sandbox.startAgent();
  await expect.poll(async () => (await app.status()).state).toBe('running');
});

test('a killed router or log keeper is replaced, and the app does not notice', async () => {
  const app = await deploy();
  const { pids } = await app.gearStatus();
  for (const name of ['router', 'log-keeper']) {
    const pid = helperPid(sandbox, name);
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => isAlive(pid)).toBe(false);
    await expect
      .poll(() => app.evaluate(`console.log('after the ${name}'); return 'done'`).catch(String))
      .toBe('done');
    await expect.poll(() => app.file('app-root/logs/app.log')).toContain(`after the ${name}`);
  }
  expect((await app.gearStatus()).pids).toEqual(pids);
});

test('after a reboot, running apps come back, stopped ones stay stopped, and a reused pid is left alone', async () => {
  const [running, stopped] = [await deploy(), await deploy()];
  succeeded(await stopped.gear('stop'));
  await cutPower();
  const stranger = spawn('sleep', ['600'], { detached: true, stdio: 'ignore' });
  onTestFinished(() => void stranger.kill('SIGKILL'));
  editState(running, (state) => (state.instances[0].process.pid = stranger.pid));
  writeFileSync(join(running.home, 'git', `${running.name}.git/refs/heads/main.lock`), '');

  await sandbox.startAgent();
  expect([await running.get(), (await stopped.request()).status]).toEqual(['v1', 503]);
  expect((await running.gearStatus()).pids).not.toContain(stranger.pid);
  await running.release(version('v2'));
  expect(isAlive(stranger.pid)).toBe(true);
});

test("the spare dependencies of an earlier agent are deleted with no deploy's help", {
  tags: 'slow',
}, async () => {
  const app = await deploy();
  await sandbox.stopAgent('SIGKILL');
  const spare = join(app.home, 'cache/spare/linked');
  mkdirSync(join(spare, 'repo'), { recursive: true });
  await sandbox.startAgent();
  await expect.poll(() => [existsSync(spare), readdirSync(join(app.home, 'trash'))]).toEqual([false, []]);
});

test('gear down stops everything, with or without an agent, and deletes nothing', async () => {
  const app = await deploy();
  for (const agentFirst of [false, true]) {
    if (agentFirst) await sandbox.stopAgent('SIGKILL');
    succeeded(await sandbox.gear(['down']));
    expect(processesOf(sandbox.home)).toEqual([]);
    await sandbox.startAgent();
    expect(await app.get()).toBe('v1');
  }
});

test('when the state cannot be written, a deploy fails cleanly, a crashed app still comes back, and the old state is whole', {
  tags: 'slow',
}, async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0 });
  // Writing to /dev/full fails with ENOSPC. The link is removed with each failed write.
  const fillDisk = () => symlinkSync('/dev/full', join(app.home, 'state.json.tmp'));
  await app.commit({ ...version('v2'), ...hook('deploy', gate('deploy')) });
  fillDisk();
  expect(await app.push()).toMatchObject({ status: 1, output: expect.stringContaining('no_space') });
  await expectAgreement(app, 'v1');

  const push = app.push();
  await app.reached('deploy');
  fillDisk();
  app.open('deploy');
  expect(await push).toMatchObject({ status: 1, output: expect.stringContaining('no_space') });
  await expectAgreement(app, 'v1');

  const { pids } = await app.gearStatus();
  fillDisk();
  for (const pid of pids) signalProcess(pid, 'SIGKILL');
  await expect.poll(() => pids.filter(isAlive)).toEqual([]);
  expect(await app.get()).toBe('v1');

  await restartAgent('SIGKILL');
  await expectAgreement(app, 'v1');
  succeeded(await app.push());
  await expectAgreement(app, 'v2');
});

test('a damaged state file is left alone and stops no other app; a newer format stops the agent', {
  tags: 'slow',
}, async () => {
  const [damaged, sound] = [await deploy(), await deploy()];
  const path = join(damaged.home, 'state.json');
  await sandbox.stopAgent('SIGTERM');
  const whole = readFileSync(path);
  editState(damaged, (state) => (state.format = 99));
  await expect(sandbox.startAgent()).rejects.toThrow(/has format 99.*Upgrade Gearshift/s);
  expect(await damaged.get()).toBe('v1');

  writeFileSync(path, '{"env": {"SECRET": "hunter2');
  await restartAgent('SIGTERM');
  expect(await sound.get()).toBe('v1');
  expect((await damaged.gear('status')).output).toContain('state.json is damaged');
  expect(sandbox.agentOutput).not.toContain('hunter2');

  rmSync(path);
  writeFileSync(path, whole);
  await restartAgent('SIGTERM');
  expect(await damaged.get()).toBe('v1');
});

test('a second agent in the same home, or on a taken port, is refused and leaves nothing running', {
  tags: 'slow',
}, async () => {
  expect(await sandbox.gear(['agent'])).toMatchObject({
    status: 1,
    output: expect.stringContaining('agent_running'),
  });
  const other = join(sandbox.root, 'other');
  const taken = await sandbox.gear([
    'agent',
    '--home',
    other,
    '--listen',
    '127.0.0.1:0',
    '--http',
    `127.0.0.1:${sandbox.httpPort}`,
  ]);
  expect(taken).toMatchObject({ status: 1, output: expect.stringContaining('another program uses it') });
  expect(processesOf(other)).toEqual([]);
});
