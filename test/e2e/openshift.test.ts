import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  expectNoneLost,
  isAlive,
  json,
  processesOf,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';

const { sandbox, create, deploy } = useAgent();

const hooks = (scripts) =>
  Object.fromEntries(
    Object.entries(scripts).map(([name, text]) => [`.openshift/action_hooks/${name}`, text]),
  );
const trace = (text) => `echo ${text} >> \${OPENSHIFT_DATA_DIR}trace`;
const traced = (...names) =>
  hooks(
    Object.fromEntries(
      names.map((name) => [name, `${name.includes('nodejs') ? '' : '#!/bin/bash\n'}${trace(name)}\n`]),
    ),
  );
const around = (action) => [
  `pre_${action}`,
  `pre_${action}_nodejs`,
  `post_${action}_nodejs`,
  `post_${action}`,
];
const listeningOn = (host, port, name = 'v1') =>
  version(name)['server.js'].replace('process.env.PORT, process.env.HOST', `${port}, ${host}`);
const V2_APP = {
  'package.json': '{"main": "server.js", "scripts": {"start": "exit 1"}}',
  'server.js': listeningOn('process.env.OPENSHIFT_NODEJS_IP', 'process.env.OPENSHIFT_NODEJS_PORT'),
  'deplist.txt': '# This file is deprecated.\n',
  '.openshift/cron/weekly/chronograph': `#!/bin/bash\n${trace('chronograph')}`,
  '.openshift/cron/daily/.gitignore': '',
};

function traceOf(app) {
  const lines = app.lines('trace');
  rmSync(app.data('trace'), { force: true });
  return lines;
}

test("hooks fire in v2's order for a deploy, a restart, a stop and a start", async () => {
  const building = ['pre_build', 'pre_build_nodejs', 'post_build_nodejs', 'build', 'prepare'];
  const activating = ['pre_deploy_nodejs', 'post_deploy_nodejs', 'deploy', ...around('start'), 'post_deploy'];
  const all = traced(
    ...building,
    ...activating,
    ...around('stop'),
    ...around('restart'),
    'start',
    'stop',
    'pre_start_mysql',
  );
  const app = await create({ ...V2_APP, ...all }, { deploy_strategy: 'recreate' });
  expect(succeeded(await app.push()).output).toMatch(
    /pre_start_mysql is skipped.*start is skipped: it is for the diy cartridge/s,
  );
  expect(traceOf(app)).toEqual([...building, ...activating]);
  await app.release({ changed: '' });
  expect(traceOf(app)).toEqual([...building, ...around('stop'), ...activating]);
  for (const command of ['restart', 'stop', 'start']) {
    succeeded(await app.gear(command));
    expect(traceOf(app)).toEqual(around(command));
  }
  expect(await json(app.gear('cron', 'weekly', '--json'))).toEqual({ jobs: [] });
});

test('what sourced hooks export reaches the build and every start of the app, and the newest version wins', {
  tags: 'slow',
}, async () => {
  const app = await create({
    ...V2_APP,
    'package.json': '{"scripts": {"build": "echo $FOR_BUILD > built"}}',
    ...hooks({
      pre_build_nodejs: 'export FOR_BUILD=exported\r\nexit 0\r\n',
      pre_start_nodejs: 'export A=plain; echo "setting up"; sleep 600 &',
      'pre_start_nodejs-0.6': 'exit 1',
      'pre_start_nodejs-0.10': 'export A=$A,newest; cd /',
    }),
  });
  expect(succeeded(await app.push()).output).toContain('setting up');
  expect(app.file('app-root/repo/built')).toBe('exported\n');
  succeeded(await app.gear('restart'));
  expect(JSON.parse(await app.get('/env')).A).toBe('plain,newest');
  succeeded(await app.gear('stop'));
  expect(processesOf(`GEAR_HOMEDIR=${app.home}`)).toEqual([]);
});

test('a failing start hook fails the deploy, and a failing stop hook stops nothing from stopping', {
  tags: 'slow',
}, async () => {
  const app = await deploy({ ...V2_APP, ...hooks({ pre_stop: '#!/bin/bash\nexit 9' }) });
  for (const name of ['pre_start', 'pre_start_nodejs', 'post_start']) {
    const failed = await app.tryRelease({
      '.openshift': null,
      ...hooks({ [name]: '#!/bin/bash\n(exit 5)' }),
    });
    expect([failed.status, failed.output]).toEqual([
      1,
      expect.stringContaining(`The ${name} hook exited with status 5`),
    ]);
  }
  expect(succeeded(await app.gear('stop')).output).toContain(
    'The pre_stop hook exited with status 9. The stop goes on.',
  );
});

test("v2's variables, SDK and paths are there", async () => {
  const script = `#!/bin/sh\nsource $OPENSHIFT_CARTRIDGE_SDK_BASH
    [[ -d $OPENSHIFT_NODEJS_DIR && -d $OPENSHIFT_BUILD_DEPENDENCIES_DIR ]] && marker_present use_npm &&
    touch \${OPENSHIFT_REPO_DIR}../data/a \${HOME}app-root/runtime/data/b && client_result "$(path_prepend /a:/b /b)"`;
  const app = await create({
    ...V2_APP,
    'package.json': '{"scripts": {"start": "BY=npm node server.js"}}',
    '.openshift/markers/use_npm': '',
    ...hooks({ build: script, deploy: script }),
  });
  expect(succeeded(await app.push()).output.match(/\/b:\/a/g)).toHaveLength(2);
  const env = JSON.parse(await app.get('/env'));
  expect(env).toMatchObject({
    BY: 'npm',
    OPENSHIFT_INTERNAL_IP: env.HOST,
    OPENSHIFT_INTERNAL_PORT: env.PORT,
    OPENSHIFT_GEAR_DNS: env.OPENSHIFT_APP_DNS,
    HOME: env.OPENSHIFT_HOMEDIR,
    TMPDIR: env.OPENSHIFT_TMP_DIR,
  });
  const directories = Object.keys(env).filter((name) => /^OPENSHIFT_.*DIR$/.test(name));
  expect([directories.length, directories.filter((name) => !env[name].endsWith('/'))]).toEqual([11, []]);
  expect(
    Object.keys(env).filter(
      (name) => name.startsWith('OPENSHIFT_') && env[name.replace('OPENSHIFT', 'GEAR')] !== env[name],
    ),
  ).toEqual([]);
  expect(env.OPENSHIFT_SECRET_TOKEN).toMatch(/^[0-9a-f]{128}$/);
  succeeded(await app.gear('env', 'set', 'OPENSHIFT_SECRET_TOKEN=mine', 'OPENSHIFT_MYSQL_DB_HOST=db'));
  expect(JSON.parse(await app.get('/env'))).toMatchObject({
    GEAR_SECRET_TOKEN: 'mine',
    OPENSHIFT_MYSQL_DB_HOST: 'db',
  });
});

test('the force_clean_build marker installs on every push', { tags: 'slow' }, async () => {
  const local = { 'package.json': '{"dependencies": {"lib": "file:lib"}}', 'lib/package.json': '{}' };
  const app = await deploy({ ...V2_APP, ...local, '.openshift/markers/force_clean_build': '' });
  expect((await app.release({ changed: '' })).output).toContain('Installing dependencies');
});

test('a hot deploy of a Node app brings the new code, and runs the deploy hooks but no start or stop hook', async () => {
  const app = await deploy(
    { ...V2_APP, ...traced('deploy', 'post_deploy', 'pre_start', 'post_start', 'pre_stop', 'post_stop') },
    { standby_seconds: 0 },
  );
  traceOf(app);
  await app.commit(version('v2'));
  succeeded(await app.push('main:next'));
  succeeded(await app.gear('deploy', 'next', '--hot-deploy'));
  await expect.poll(app.roles).toEqual(['serving']);
  expect([await app.get(), traceOf(app)]).toEqual(['v2', ['deploy', 'post_deploy']]);
});

// Like OpenShift's own template: the server takes only its IP and assumes port 8080.
const diyApp = (
  name,
  start = 'nohup node $OPENSHIFT_REPO_DIR/diy/server.js $OPENSHIFT_DIY_IP |& /usr/bin/logshifter -tag diy &',
) => ({
  'diy/server.js': listeningOn('process.argv[2]', 8080, name),
  ...hooks({
    start: `#!/bin/bash\n${start}\n`,
    stop: `#!/bin/bash\n${trace('stop')}\n`,
    deploy: `#!/bin/bash\n${trace('$OPENSHIFT_DIY_IP:$OPENSHIFT_DIY_PORT')}`,
  }),
});

test('stock DIY apps run side by side on port 8080, are recreated with no request lost, and are stopped directly', async () => {
  const [app, neighbour] = [await create(diyApp('v1')), await deploy(diyApp('other'))];
  expect(succeeded(await app.push()).output).toMatch(/stop is skipped.*stopped directly/s);
  await expect.poll(app.logs).toContain('v1 is listening');
  const load = app.load();
  const { pids, instances } = await app.gearStatus();
  expect((await app.release(diyApp('v2'))).output).toContain('Holding new requests');
  await load.reaches('v2');
  await expectNoneLost(load, app);
  expect([pids.filter(isAlive), await neighbour.get()]).toEqual([[], 'other']);
  expect(traceOf(app)).toEqual([instances[0].address, instances[0].address]);
});

test('a daemon that leaves its session and its environment is still adopted, restarted and stopped', {
  tags: 'slow',
}, async () => {
  const app = await deploy(
    diyApp(
      'v1',
      'setsid env -i GEAR_DATA_DIR=$OPENSHIFT_DATA_DIR "$(command -v node)" diy/server.js $OPENSHIFT_DIY_IP &>/dev/null &',
    ),
  );
  const pid = Number(await app.evaluate('return process.pid'));
  await sandbox.stopAgent('SIGKILL');
  await sandbox.startAgent();
  expect(await app.gearStatus()).toMatchObject({ pids: [pid], healthy: true });
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => isAlive(pid)).toBe(false);
  await expect.poll(app.get).toBe('v1');
  await expect.poll(async () => (await app.gearStatus()).healthy).toBe(true);
  const { pids } = await app.gearStatus();
  succeeded(await app.gear('stop'));
  expect([pids.length, pids.filter(isAlive)]).toEqual([1, []]);
});

test('a DIY start that fails, or whose server dies, fails the deploy at once with the output', {
  tags: 'slow',
}, async () => {
  const app = await deploy(diyApp('v1'), { ready_timeout: 600 });
  expect((await app.tryRelease(diyApp('v2', 'echo no java; exit 2'))).output).toMatch(
    /exited with status 2.*no java/s,
  );
  expect((await app.tryRelease(diyApp('v2', 'CRASH=1 nohup node diy/server.js &'))).output).toMatch(
    /left no process running.*v2 cannot start/s,
  );
  expect(await app.get()).toBe('v1');
});

test('the hot_deploy marker moves the link under a DIY process that keeps running, and a rollback replaces it', {
  tags: 'slow',
}, async () => {
  const app = await deploy({ ...diyApp('v1'), page: 'one' });
  const { pids } = await app.gearStatus();
  const page = () => app.evaluate("return fs.readFileSync(process.env.OPENSHIFT_REPO_DIR + 'page')");
  await app.release({ page: 'two', '.openshift/markers/hot_deploy': '' });
  expect([await page(), (await app.gearStatus()).pids]).toEqual(['two', pids]);
  expect(
    (await app.tryRelease({ page: 'three', ...hooks({ post_deploy: '#!/bin/bash\nexit 1' }) })).status,
  ).toBe(1);
  expect([await page(), (await app.gearStatus()).pids]).toEqual(['two', pids]);
  succeeded(await app.gear('rollback'));
  expect([await page(), pids.filter(isAlive)]).toEqual(['one', []]);
});

test('hooks that go by ~/app-root/repo work on their own deployment, never on the live one', {
  tags: 'slow',
}, async () => {
  const script = (path) => `#!/bin/bash\ncd ${path} && cat name >> built && ${trace('$(cat name)')}`;
  const scripts = {
    build: script('${OPENSHIFT_HOMEDIR}app-root/runtime/repo'),
    deploy: script('~/app-root/repo'),
    pre_stop: '#!/bin/bash\nkill $(cat nowhere.pid)',
  };
  const app = await deploy({ ...V2_APP, name: 'v1', ...hooks(scripts) }, { standby_seconds: 600 });
  expect((await app.release({ name: 'v2' })).output).toContain('pre_stop kills processes');
  const built = (await app.deployments()).map(({ dir }) => app.file(`app-deployments/${dir}/repo/built`));
  expect([traceOf(app), built]).toEqual([
    ['v1', 'v1', 'v2', 'v2'],
    ['v2v2', 'v1v1'],
  ]);
});
