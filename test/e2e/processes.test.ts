import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  appYml,
  expectNoneLost,
  gate,
  hook,
  isAlive,
  NODE_APP,
  processesOf,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';

const { sandbox, create, deploy } = useAgent();

const trace = (text) => `echo "${text}" >> "$GEAR_DATA_DIR/trace"`;
// It cannot start while another holds its lock, so an overlap fails the deploy.
const WORKER = `exec flock --nonblock --no-fork "$GEAR_DATA_DIR/$GEAR_PROCESS.lock" sh -c '${trace('$GEAR_PROCESS $(cat name)')}; exec sleep 600'`;
const QUICK = `health_checks: { command: 'grep -q "$GEAR_PROCESS $(cat name)" "$GEAR_DATA_DIR/trace"' }`;
const withWorkers = (name, settings = '') => ({
  ...NODE_APP,
  ...version(name),
  name,
  Procfile: `web: node server.js\nmail: ${WORKER}\nconsole: node`,
  ...appYml(`processes:\n  mail: { ${settings}${QUICK} }`),
});
const running = async (app) =>
  (await app.gearStatus()).instances
    .filter(({ role }) => role === 'serving')
    .map(({ process }) => process)
    .sort();
const pidsOf = async (app, name) =>
  (await app.gearStatus()).instances.filter(({ process }) => process === name).flatMap(({ pids }) => pids);

test('release runs once per deploy, before the switch, and never for a restart or a rollback', async () => {
  const app = await deploy({
    ...NODE_APP,
    name: 'v1',
    Procfile: `release: ${trace('$(cat name) over $(cat ~/app-root/repo/name)')}`,
  });
  await app.release({ ...version('v2'), name: 'v2' });
  for (const command of ['restart', 'rollback']) succeeded(await app.gear(command));
  succeeded(await app.gear('env', 'set', 'A=1'));
  succeeded(await app.gear('activate', (await app.deployments())[0].id));
  expect(app.lines('trace')).toEqual(['v1 over ', 'v2 over v1']);

  const failed = await app.tryRelease({ ...version('v3'), Procfile: 'release: echo bad migration; exit 1' });
  expect([failed.output, await app.get()]).toEqual([
    expect.stringMatching(/bad migration.*The release command exited with status 1/s),
    'v2',
  ]);
});

test('a release command that a crash interrupts is reported, and not run again', {
  tags: 'slow',
}, async () => {
  const app = await deploy();
  await app.commit({ ...version('v2'), Procfile: `release: ${trace('began')}; ${gate('release')}` });
  const push = app.push();
  await app.reached('release');
  await sandbox.stopAgent('SIGKILL');
  await push;
  await sandbox.startAgent();
  expect((await app.gear('status')).stdout).toContain('release command was interrupted');
  expect([app.lines('trace'), await app.get()]).toEqual([['began'], 'v1']);
  app.open('release');
  expect(succeeded(await app.push()).output).toContain('was interrupted last time');
});

test('workers start before the deploy hook, never overlap and never stand by, while the web loses nothing', async () => {
  const app = await deploy(
    { ...withWorkers('v1', 'count: 2, '), ...hook('deploy', trace('deploy')) },
    { standby_seconds: 600 },
  );
  expect(await running(app)).toEqual(['mail.1', 'mail.2', 'web']);
  const load = app.load();
  await app.release(withWorkers('v2', 'count: 1, after_deploy: true, '));
  expect(await app.roles()).toEqual(['serving', 'serving', 'standby']);
  succeeded(await app.gear('rollback'));
  expect(await running(app)).toEqual(['mail.1', 'mail.2', 'web']);
  // The workers' check is met by their lines of the first time, so the rollback does not wait for the new ones.
  await expect
    .poll(() => app.lines('trace').map((line) => line.replace(/\.\d/, '')))
    .toEqual(['mail v1', 'mail v1', 'deploy', 'deploy', 'mail v2', 'mail v1', 'mail v1']);
  await expectNoneLost(load, app);
});

test('a worker that may overlap runs until its successor has taken over', { tags: 'slow' }, async () => {
  const files = {
    ...NODE_APP,
    Procfile: 'web: node server.js\nmail: sleep 600',
    ...appYml("processes: { mail: { overlap: true, health_checks: { command: 'true' } } }"),
  };
  const app = await deploy(files);
  const old = await pidsOf(app, 'mail.1');
  await app.commit({ ...version('v2'), ...hook('deploy', gate('deploy')) });
  const push = app.push();
  await app.reached('deploy');
  expect(await pidsOf(app, 'mail.1')).toHaveLength(2 * old.length);
  app.open('deploy');
  succeeded(await push);
  await expect.poll(() => old.filter(isAlive)).toEqual([]);
});

test('whatever fails, and after an automatic revert, the workers are those of the version that serves', {
  tags: 'slow',
}, async () => {
  const app = await deploy(withWorkers('v1'), { standby_seconds: 600 });
  const expectV1 = async () => {
    await expect.poll(() => running(app)).toEqual(['mail.1', 'web']);
    await expect.poll(() => app.lines('trace').at(-1)).toBe('mail.1 v1');
    expect(await app.get()).toBe('v1');
  };
  const crashing = await app.tryRelease({
    ...withWorkers('v2'),
    Procfile: 'web: node server.js\nmail: echo no queue; exit 3',
  });
  expect(crashing.output).toMatch(/mail.1 process of \w+ exited with status 3.*no queue.*is still serving/s);
  await expectV1();
  for (const stage of ['deploy', 'post_deploy']) {
    expect(
      (await app.tryRelease({ '.gear': null, ...withWorkers(stage), ...hook(stage, 'exit 1') })).status,
    ).toBe(1);
    await expectV1();
  }
  await app.release({ '.gear': null, ...withWorkers('v3') });
  await app.evaluate('setTimeout(() => process.exit(1), 50)');
  await expect.poll(app.get).toBe('v1');
  await expectV1();
});

test('a worker that crashes or fails its script check is started again by itself', {
  tags: 'slow',
}, async () => {
  const check = `health_checks: { command: 'test ! -e "$GEAR_DATA_DIR/stuck"', interval: 0.1, failures: 1 }`;
  const app = await deploy({
    ...NODE_APP,
    Procfile: 'web: node server.js\nmail: rm -f "$GEAR_DATA_DIR/stuck"; exec sleep 600',
    ...appYml(`processes: { mail: { ${check} } }`),
  });
  const web = await pidsOf(app, 'web');
  const sleeping = () => processesOf(app.home).filter(({ command }) => command.startsWith('sleep 600'));
  for (const harm of [(pid) => process.kill(pid, 'SIGKILL'), () => app.touch('stuck')]) {
    // It may be ready before it has run its rm, which would undo the harm.
    await expect.poll(sleeping).toHaveLength(1);
    const [{ pid }] = sleeping();
    harm(pid);
    await expect
      .poll(async () => !(await pidsOf(app, 'mail.1')).includes(pid) && (await app.gearStatus()).healthy)
      .toBe(true);
  }
  expect(await pidsOf(app, 'web')).toEqual(web);
});

test('an app with no web process runs, stops, starts, and outlives its agent', { tags: 'slow' }, async () => {
  const app = await create({}, {}, 'examples/worker');
  expect(succeeded(await app.push()).output).toMatch(/no web process.*is running/s);
  const { pids } = await app.gearStatus();
  expect([await running(app), (await app.request()).status]).toEqual([['worker.1', 'worker.2'], 503]);
  await sandbox.stopAgent('SIGKILL');
  await sandbox.startAgent();
  expect(await app.status()).toMatchObject({
    state: 'running',
    gears: [{ healthy: true, in_rotation: false }],
  });
  expect(pids.filter(isAlive)).toEqual(pids);
  succeeded(await app.gear('stop'));
  expect(pids.filter(isAlive)).toEqual([]);
  succeeded(await app.gear('start'));
  expect(await running(app)).toHaveLength(2);
});

test('shared paths outlive deployments and pruning, and what the app ships fills them only once', async () => {
  const shared = appYml('shared_paths:\n  - public/uploads\n  - ./log/\n  - db\\app.sqlite');
  const app = await deploy(
    { ...NODE_APP, ...shared, 'public/uploads/logo': 'shipped' },
    { keep_deployments: 1, standby_seconds: 0 },
  );
  const at = (path) => join(app.home, 'app-root/repo', path);
  for (const path of ['public/uploads/mine', 'log/app', 'db/app.sqlite']) writeFileSync(at(path), 'kept');
  rmSync(at('public/uploads/logo'));
  await app.release(version('v2'));
  await expect.poll(() => [app.onDisk().length, readdirSync(join(app.home, 'trash'))]).toEqual([1, []]);
  expect([
    readdirSync(at('public/uploads')),
    readFileSync(at('log/app'), 'utf8'),
    readFileSync(at('db/app.sqlite'), 'utf8'),
  ]).toEqual([['mine'], 'kept', 'kept']);
  succeeded(await app.gear('verify'));

  const nested = await app.tryRelease(appYml('shared_paths:\n  - public\n  - public/uploads'));
  expect(nested.output).toMatch(/application.yml:3: .*are nested/);
});

test('cron jobs run in order with the environment, are logged, and a run is skipped while the last goes on', async () => {
  const app = await deploy({
    ...NODE_APP,
    '.gear/cron/daily/2-second': `${trace('second $GEAR_APP_NAME')}\r\necho printed\r\n`,
    '.gear/cron/daily/1-first': `#!/bin/sh\n${trace('first')}; exit 4`,
    '.gear/cron/daily/3-denied': trace('denied'),
    '.gear/cron/daily/README.md': 'Not a job.',
    '.gear/cron/daily/jobs.deny': '3-denied\n',
    '.gear/cron/hourly/slow': gate('slow'),
  });
  expect(await app.gear('cron', 'daily')).toMatchObject({
    status: 1,
    output: expect.stringContaining('1-first exited with status 4'),
  });
  expect(app.lines('trace')).toEqual(['first', `second ${app.name}`]);
  await expect.poll(() => app.file('app-root/logs/app.log')).toMatch(/ cron_daily: printed$/m);
  const slow = app.gear('cron', 'hourly');
  await app.reached('slow');
  expect((await app.gear('cron', 'hourly')).output).toContain('their last run has not ended');
  app.open('slow');
  succeeded(await slow);
});

test("Procfile lines run in bash after the app's .profile, and the start script is the web beside other workers", {
  tags: 'slow',
}, async () => {
  const app = await deploy({
    ...NODE_APP,
    'package.json': '{"scripts": {"start": "node server.js"}}',
    '.profile.d/a.sh': 'export WORD=a',
    '.profile': 'WORD+=b',
    Procfile: `release: [[ -n $WORD ]] && ${trace('$WORD')}\nmail: sleep 600`,
  });
  expect([app.lines('trace'), await running(app)]).toEqual([['ab'], ['mail.1', 'web']]);
  const { output } = await app.release({ Procfile: 'wbe: npm start' });
  expect(output).toMatch(/has no web process, and the active one has.*Did you mean web/s);
});

test('a worker that dies before the switch fails the deploy, and the others get their time to finish', {
  tags: 'slow',
}, async () => {
  const app = await deploy();
  const Procfile = `web: node server.js\nweak: ${gate('weak')}\nslow: trap 'sleep 1.5; ${trace('finished')}; exit' TERM; touch "$GEAR_DATA_DIR/trap.reached"; sleep 600 & wait`;
  await app.configure({ stop_timeout: 600 });
  await app.commit({ Procfile, ...hook('deploy', gate('deploy')) });
  const push = app.push();
  await app.reached('deploy');
  await app.reached('trap');
  app.open('weak');
  await expect.poll(() => pidsOf(app, 'weak.1')).toEqual([]);
  app.open('deploy');
  expect([(await push).output, app.lines('trace')]).toEqual([
    expect.stringMatching(/weak.1 process .* before the switch/),
    ['finished'],
  ]);
});

test('while a worker is down, the app is degraded, and a change that breaks the web is still not kept', {
  tags: 'slow',
}, async () => {
  const app = await deploy({
    ...NODE_APP,
    Procfile: 'web: node server.js\nmail: until [ -e "$GEAR_DATA_DIR/fail" ]; do sleep 0.05; done',
  });
  app.touch('fail');
  await expect.poll(async () => (await app.status()).state).toBe('degraded');
  expect((await app.gear('env', 'set', 'CRASH=1')).output).toContain('The change was not kept');
});

test('with exclusive_data, a cron job of the old version has ended before the release command of the new', {
  tags: 'slow',
}, async () => {
  const lock = 'flock --nonblock "$GEAR_DATA_DIR/lock"';
  const app = await deploy({
    ...NODE_APP,
    ...appYml('exclusive_data: true'),
    Procfile: `release: ${lock} true`,
    '.gear/cron/daily/job': `${lock} sh -c '${gate('job')}'`,
  });
  const job = app.gear('cron', 'daily');
  await app.reached('job');
  await app.release(version('v2'));
  expect((await job).output).toContain('ended for a deploy');
});

test('a hot deploy leaves a Procfile process running only while its command is the same', {
  tags: 'slow',
}, async () => {
  const app = await deploy({
    ...version('v1'),
    Procfile: 'web: node server.js',
    '.gear/markers/hot_deploy': '',
  });
  expect((await app.release(version('v2'))).output).toContain('keep the code that they have loaded');
  expect(await app.get()).toBe('v1');
  await app.release({ Procfile: 'web: node ./server.js' });
  expect(await app.get()).toBe('v2');
});

test('a static site serves its shared paths, and one that is widened gets what the app ships', {
  tags: 'slow',
}, async () => {
  const app = await deploy({
    'index.html': '',
    'files/seed': 'shipped',
    ...appYml('shared_paths: files/uploads'),
  });
  writeFileSync(join(app.home, 'app-root/repo/files/uploads/mine'), 'kept');
  await app.release(appYml('shared_paths: files'));
  expect([await app.get('/files/seed'), await app.get('/files/uploads/mine')]).toEqual(['shipped', 'kept']);
});

test('the agent runs minutely jobs by itself, but not for an app that is stopped or has cron off', {
  tags: 'slow',
}, async () => {
  const files = { ...NODE_APP, '.gear/cron/minutely/tick': trace('tick') };
  const [on, off, stopped] = [await deploy(files), await deploy(files, { cron: false }), await deploy(files)];
  succeeded(await stopped.gear('stop'));
  await sandbox.stopAgent('SIGTERM');
  for (const app of [on, stopped]) rmSync(app.data('trace'), { force: true });
  // A clock that runs 60 times too fast, with croner's timers to match.
  const clock = join(sandbox.root, 'hurry.cjs');
  writeFileSync(
    clock,
    `const [Real, start, later] = [Date, Date.now(), setTimeout];
     globalThis.Date = class extends Real {
       constructor(...given) { super(...(given.length ? given : [Date.now()])); }
       static now() { return start + (Real.now() - start) * 60; }
     };
     globalThis.setTimeout = (call, ms, ...rest) => later(call, String(call).includes('_checkTrigger') ? ms / 60 : ms, ...rest);`,
  );
  sandbox.command.splice(1, 0, '--require', clock);
  await sandbox.startAgent();
  await expect.poll(() => on.lines('trace').length).toBeGreaterThan(2);
  expect([off.lines('trace'), stopped.lines('trace')]).toEqual([[], []]);
});
