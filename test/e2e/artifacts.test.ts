import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import {
  api,
  appYml,
  expectNoneLost,
  gate,
  hook,
  json,
  NODE_APP,
  needs,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';
import { entriesOf, tarOf, tgzOf, zipOf } from '../support/archives.ts';

const flags = ['--max-artifact-size', '8M', '--allow-url-range', '127.0.0.2'];
const { sandbox, create, deploy, binary } = useAgent({ flags });

const release = (name, more = {}) => ({ ...NODE_APP, ...version(name), ...more });
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const tokenFor = async (app) =>
  (await api(sandbox, 'POST', '/v1/tokens', { scope: 'deploy', app: app.name })).token;

function expectNothingLeft(app) {
  expect([
    existsSync(join(app.home, 'staging')),
    ...['incoming', 'trash'].map((name) => readdirSync(join(app.home, name))),
  ]).toEqual([false, [], []]);
}

async function serve(handler, host = '127.0.0.1') {
  const server = createServer(handler).listen(0, host);
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://${host}:${server.address().port}`;
}

test('a file, standard input, a URL and a plain POST all deploy, with no request lost', async () => {
  const app = await binary({ standby_seconds: 0 });
  app.write({ 'misnamed.zip': tgzOf(release('v1')) });
  succeeded(await app.gear('deploy', 'misnamed.zip'));
  const load = app.load();
  succeeded(await app.pipe(zipOf(entriesOf(release('v2'))), 'deploy', '-'));
  await load.reaches('v2');

  const bytes = tgzOf(release('v3'), 'shop-3/');
  const url = await serve((request, response) =>
    request.url.startsWith('/latest')
      ? response.writeHead(302, { Location: '/v3' }).end()
      : response.end(bytes),
  );
  const { output } = succeeded(
    await app.gear(
      'deploy',
      `${url.replace('//', '//me:hunter2@')}/latest?key=hunter2`,
      '--sha256',
      sha256(bytes).toUpperCase(),
    ),
  );
  await load.reaches('v3');
  expect(output + app.file('state.json') + sandbox.agentOutput).not.toContain('hunter2');

  const headers = {
    Authorization: `Bearer ${await tokenFor(app)}`,
    'Content-Type': 'application/x-www-form-urlencoded',
    Expect: '100-continue',
  };
  const posted = await send({
    port: sandbox.apiPort,
    method: 'POST',
    path: `/v1/apps/${app.name}/deploy/artifact`,
    headers,
    body: tgzOf(release('v4')),
  });
  expect(JSON.parse(posted.body)).toMatchObject({ status: 'active', commit: null });
  await load.reaches('v4');
  await expectNoneLost(load, app);
  expect((await app.deployments()).map(({ ref }) => ref)).toEqual([
    'upload',
    `${url}/latest`,
    'standard input',
    'misnamed.zip',
  ]);
});

test('no build runs and prepare does, while the old version serves; the same contents are reused', async () => {
  const app = await binary();
  succeeded(await app.pipe(tgzOf(release('v1')), 'deploy', '-'));
  const files = release('v2', {
    'package.json':
      '{"scripts": {"build": "exit 1", "postinstall": "exit 1"}, "dependencies": {"shipped": "1"}}',
    ...hook('pre_build', 'exit 1'),
    ...hook('build', 'exit 1'),
    ...hook('prepare', `${gate('prepare')}; node -p "require('shipped')" > prepared`),
  });
  const entries = [
    ...entriesOf(files, 'repo/'),
    { path: 'dependencies/node_modules/shipped/index.js', body: "module.exports = 'yes'" },
  ];
  const preparing = app.pipe(tarOf(entries), 'prepare', '-', '--json');
  await app.reached('prepare');
  expect(await app.get()).toBe('v1');
  app.open('prepare');
  const { id } = await json(preparing);
  expect([await app.get(), await app.statuses()]).toEqual(['v1', ['ready', 'active']]);

  expect((await json(app.pipe(zipOf(entries), 'deploy', '-', '--json'))).id).toBe(id);
  expect([
    await app.evaluate("return require('shipped')"),
    app.file('app-root/repo/prepared'),
    app.onDisk().length,
  ]).toEqual(['yes', 'yes\n', 2]);
});

test('a git app refuses artifacts, and a file named like a branch does not hide the branch', async () => {
  const app = await deploy();
  expect((await app.pipe(tgzOf(NODE_APP), 'deploy', '-')).output).toContain('deployment_type is git');
  app.write({ main: 'a program, as Go builds one' });
  expect(await json(app.gear('deploy', 'main', '--json'))).toMatchObject({ commit: await app.head() });
  expect((await app.gear('deploy', 'missing.tgz')).output).toContain('There is no file missing.tgz');
});

test('a refused artifact changes nothing and leaves nothing behind', { tags: 'slow' }, async () => {
  const app = await binary();
  const good = tgzOf(release('v2'));
  succeeded(await app.pipe(tgzOf(release('v1')), 'deploy', '-'));
  const big = tarOf([{ path: 'big', body: Buffer.alloc(40 << 20) }]);
  app.write({ 'big.tar': big });
  const refusals = [
    [() => app.pipe(good.subarray(0, -20), 'deploy', '-'), 'damaged_artifact'],
    [
      () => app.pipe(tarOf([...entriesOf(NODE_APP), { path: '../../escape' }]), 'deploy', '-'),
      '"../../escape"',
    ],
    [() => app.pipe(good, 'deploy', '-', '--sha256', '0'.repeat(64)), `SHA-256 is ${sha256(good)}`],
    [() => app.pipe(randomBytes(30 << 20).fill(1, 0, 4), 'deploy', '-'), 'not an archive'],
    [() => app.pipe(big, 'deploy', '-'), '--max-artifact-size'],
    [() => app.gear('deploy', 'big.tar'), '--max-artifact-size'],
    [() => app.pipe(tgzOf(release('v2', hook('prepare', 'exit 1'))), 'deploy', '-'), 'prepare hook'],
    [() => app.gear('deploy', 'ftp://127.0.0.1/app.tgz'), 'http:// or https://'],
  ];
  for (const [attempt, words] of refusals) {
    expect(await attempt()).toMatchObject({ status: 1, output: expect.stringContaining(words) });
    expectNothingLeft(app);
  }
  expect([await app.get(), app.onDisk().length]).toEqual(['v1', 1]);
});

test('a slow upload holds up no other deploy, and one that is abandoned is cleared away', {
  tags: 'slow',
}, async () => {
  const app = await binary();
  const path = `/v1/apps/${app.name}/deploy/artifact`;
  const slow = request({ socketPath: join(sandbox.home, 'run/agent.sock'), method: 'POST', path }).on(
    'error',
    () => {},
  );
  slow.write(tarOf(entriesOf(NODE_APP)).subarray(0, 1024));
  const trickle = setInterval(() => slow.write('x'), 50);
  onTestFinished(() => clearInterval(trickle));
  await expect.poll(() => readdirSync(join(app.home, 'incoming'))).toHaveLength(1);
  succeeded(await app.pipe(tgzOf(NODE_APP), 'deploy', '-'));
  expect(readdirSync(join(app.home, 'incoming'))).toHaveLength(1);
  slow.destroy();
  await expect.poll(() => readdirSync(join(app.home, 'incoming'))).toEqual([]);
});

test('a transfer shows in the status, and gear abort ends it', { tags: 'slow' }, async () => {
  const app = await binary();
  const url = await serve((_, response) => {
    const trickle = setInterval(() => response.write(tarOf(entriesOf(NODE_APP))), 50);
    response.on('close', () => clearInterval(trickle));
  });
  const deploying = app.gear('deploy', url);
  await expect.poll(async () => (await app.status()).activity).toBe(`Downloading ${url}/`);
  succeeded(await app.gear('abort'));
  expect((await deploying).output).toContain('gear abort');
  expectNothingLeft(app);
});

test('a download that fails, loops, breaks off or stands still says so', { tags: 'slow' }, async () => {
  // Only here: on a busy machine, another test's sender may well be silent for so long.
  const restart = (...more) => sandbox.stopAgent('SIGTERM').then(() => sandbox.startAgent(...flags, ...more));
  await restart('--transfer-timeout', '3');
  onTestFinished(() => restart());
  const app = await binary();
  const half = (response) => response.writeHead(200, { 'Content-Length': 9999 }).write(tgzOf(NODE_APP));
  const behaviours = {
    'answered 404': (response) => response.writeHead(404).end(),
    'more than 10 times': (response, path) => response.writeHead(307, { Location: path }).end(),
    'not an http or https URL': (response) => response.writeHead(302, { Location: 'file:///nowhere' }).end(),
    'did not answer with a file': (response) =>
      response.socket.write('HTTP/1.1 101 X\r\nConnection: upgrade\r\nUpgrade: x\r\n\r\n'),
    'broke off': (response) => half(response) && response.socket.end(),
    'stood still for 3 s': half,
    'did not answer within 3 s': () => {},
  };
  const url = await serve((request, response) =>
    Object.values(behaviours)[request.url.slice(1)](response, request.url),
  );
  const outcomes = await Promise.all(
    Object.keys(behaviours).map((_, index) => app.gear('prepare', `${url}/${index}`)),
  );
  expect(outcomes.map(({ output }) => output)).toEqual(
    Object.keys(behaviours).map((words) => expect.stringContaining(words)),
  );
  expectNothingLeft(app);
});

test('a URL given with a token reaches only the private addresses that the operator allows, redirects included', async () => {
  const app = await binary();
  let reached = 0;
  const forbidden = await serve((_, response) => response.end(String(++reached)));
  const allowed = await serve(
    (request, response) =>
      request.url === '/away'
        ? response.writeHead(302, { Location: forbidden }).end()
        : response.end(tgzOf(NODE_APP)),
    '127.0.0.2',
  );
  const env = { GEAR_URL: `http://127.0.0.1:${sandbox.apiPort}`, GEAR_TOKEN: await tokenFor(app) };
  const remote = (url) => sandbox.gear(['deploy', '-a', app.name, url], { env });
  const spellings = ['localhost', '2130706433', '[::ffff:127.0.0.1]'].map((host) =>
    forbidden.replace('127.0.0.1', host),
  );
  for (const url of [forbidden, `${allowed}/away`, ...spellings])
    expect((await remote(url)).output).toContain('url_not_allowed');
  expect(reached).toBe(0);
  succeeded(await remote(`${allowed}/app.tgz`));
});

test('an archive deploys elsewhere with the same id, whatever has happened around it since', async () => {
  const source = await deploy({
    ...NODE_APP,
    '.DS_Store': 'committed',
    'uploads/default.png': 'shipped',
    [`${'deep/'.repeat(40)}é.txt`]: '',
    ...appYml('shared_paths: [uploads]'),
    ...hook('prepare', 'date +%N >> stamp; ln -sf stamp link'),
  });
  succeeded(await source.gear('run', 'touch made-at-run-time uploads/mine.png'));
  const [{ id }] = await source.deployments();
  expect(await json(source.gear('archive', id.slice(0, 7), '-o', 'out.tgz', '--json'))).toEqual({
    id,
    file: 'out.tgz',
  });

  const target = await binary();
  const pipe = `"$@" archive -a ${source.name} | "$@" deploy -a ${target.name} --json -`;
  expect((await json(sandbox.run(['sh', '-c', pipe, 'sh', ...sandbox.command]))).id).toBe(id);
  expect([await target.get(), readdirSync(join(target.home, 'app-root/repo/uploads'))]).toEqual([
    'v1',
    ['default.png'],
  ]);
  succeeded(await target.gear('verify'));
  expect(succeeded(await sandbox.run(['tar', 'tzf', join(source.path, 'out.tgz')])).stdout).toContain(
    `${'deep/'.repeat(40)}`,
  );
});

test('verify names each difference, and archive refuses a deployment that has changed', async () => {
  const app = await deploy({ ...NODE_APP, edited: 'abc', gone: '', script: '', 'folder/file': '' });
  expect(succeeded(await app.gear('verify')).stdout).toContain('matches its manifest');
  const at = (name) => join(app.home, 'app-root/repo', name);
  writeFileSync(at('edited'), 'abd');
  writeFileSync(at('new'), '');
  chmodSync(at('script'), 0o755);
  for (const name of ['gone', 'folder']) rmSync(at(name), { recursive: true });
  writeFileSync(at('folder'), '');
  const { status, stdout } = await app.gear('verify', '--json');
  expect([status, JSON.parse(stdout).differences.map(({ path, change }) => `${path} ${change}`)]).toEqual([
    1,
    ['repo/edited contents', 'repo/folder type', 'repo/gone missing', 'repo/new added', 'repo/script mode'],
  ]);
  expect(await app.gear('archive')).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringContaining('"repo/edited" has changed'),
  });
});

test('under a quota, old deployments make room, and what cannot fit is refused without removing any', async () => {
  const app = await binary({ disk_quota: '5M', standby_seconds: 0 });
  const sized = (name, megabytes) => tgzOf(release(name, { blob: Buffer.alloc(megabytes << 20) }));
  for (const name of ['v1', 'v2']) succeeded(await app.pipe(sized(name, 2), 'deploy', '-'));
  await expect.poll(app.roles).toEqual(['serving']);
  for (const megabytes of [4, 50])
    expect((await app.pipe(sized('huge', megabytes), 'deploy', '-')).output).toContain('over_quota');
  expect(
    (await app.pipe(tgzOf({ Procfile: 'web: exit 1', blob: Buffer.alloc(2 << 20) }), 'deploy', '-')).output,
  ).toContain('not_ready');
  const [, , oldest] = await app.deployments();
  expect(succeeded(await app.pipe(sized('v3', 2), 'deploy', '-')).output).toContain(
    `removed the old deployment ${oldest.id.slice(0, 8)}`,
  );
  expect(await app.statuses()).toEqual(['active', 'deprecated']);
});

test.runIf(needs('script(1)', ['script', '--version']))(
  'on a terminal, a transfer shows a bar',
  { tags: 'slow' },
  async () => {
    const app = await binary();
    app.write({ 'app.tgz': tgzOf(NODE_APP) });
    const command = `${sandbox.command.map((word) => `'${word}'`).join(' ')} prepare -a ${app.name} app.tgz`;
    const { stdout } = await sandbox.run(['script', '-qec', command, '/dev/null'], {
      cwd: app.path,
      env: { TERM: 'xterm' },
    });
    expect(stdout).toMatch(/\[#{24}\] 100% of /);
  },
);

test('the example of a prebuilt artifact packs and deploys', { tags: 'slow' }, async () => {
  const app = await create({}, { deployment_type: 'binary' }, 'examples/prebuilt');
  succeeded(await sandbox.run(['sh', 'pack.sh'], { cwd: app.path }));
  succeeded(await app.gear('deploy', 'app.tar.gz'));
  expect(await app.get()).toMatch(/^Built on \d{4}/);
});
