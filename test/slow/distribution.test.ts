// @module-tag slow
import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { hook, json, NODE_APP, SERVER, succeeded, version } from '../support/agent.ts';
import { useFleet } from '../support/fleet.ts';
import { slowLink } from '../support/slow-link.ts';

const { fleet, create, deploy } = useFleet(2);

/** The agent without the head gear, which is sent everything, joins again through a link that the test can watch. */
async function throughLink(app) {
  const { agent: name } = (await app.gears()).find(({ head }) => !head);
  const agent = fleet.agents.find((each) => fleet.nameOf(each) === name);
  const link = await slowLink(fleet.director.apiPort);
  await agent.stopAgent('SIGTERM');
  await fleet.join(agent, undefined, '--join', `http://127.0.0.1:${link.port}`, '--transfer-timeout', '600');
  onTestFinished(async () => {
    await agent.stopAgent('SIGKILL');
    await fleet.join(agent);
    link.close();
  });
  return { agent, link };
}

test('a one-line change to an app with 9,000 dependency files sends a gear under 64 KiB, all told', async () => {
  const install = `for (let p = 0; p < 600; p++) {
    fs.mkdirSync('node_modules/p' + p + '/lib', { recursive: true });
    for (let f = 0; f < 15; f++) fs.writeFileSync('node_modules/p' + p + '/lib/' + f + '.js', crypto.createHash('sha512').update(p + ' ' + f).digest('hex'));
  }`;
  const app = await create(2, {
    ...NODE_APP,
    'install.js': `const fs = require('fs'), crypto = require('crypto');${install}`,
    ...hook('build', 'node install.js'),
  });
  const { link } = await throughLink(app);
  succeeded(await app.push());
  const first = link.bytes;
  await app.release(version('v2'));
  const { home } = (await app.gears())[1];
  const files = readdirSync(join(home, 'app-root/repo/node_modules'), { recursive: true }).filter((name) =>
    name.endsWith('.js'),
  );
  expect([files.length, await app.versions(), first > 500_000]).toEqual([9000, ['v2', 'v2'], true]);
  expect(link.bytes - first).toBeLessThan(64 << 10);
  expect((await json(app.gear('verify', '--json'))).ok).toBe(true);
});

test('a gear has the same dependencies laid out before they arrive again, and never uses others or changed ones', async () => {
  const [modules, file] = ['vendor/node_modules', 'vendor/node_modules/a/index.js'];
  const app = await deploy(2, { ...NODE_APP, [file]: 'one' });
  const { home } = (await app.gears()).find(({ head }) => !head);
  const [spare, live] = [join(home, 'cache/spare/linked/repo'), join(home, 'app-root/repo')];
  const laidOut = () => expect.poll(() => existsSync(join(spare, file))).toBe(true);
  await laidOut();
  const { ino } = statSync(join(spare, modules));
  await app.release(version('v2'));
  expect(statSync(join(live, modules)).ino).toBe(ino);

  await laidOut();
  chmodSync(join(spare, file), 0o644);
  writeFileSync(join(spare, file), 'bad');
  await app.release(version('v3'));
  expect(readFileSync(join(live, file), 'utf8')).toBe('one');

  await laidOut();
  await app.release({ ...version('v4'), [file]: 'two' });
  expect([readFileSync(join(live, file), 'utf8'), await app.versions()]).toEqual(['two', ['v4', 'v4']]);
  expect((await json(app.gear('verify', '--json'))).ok).toBe(true);
});

test('a transfer to an agent that is frozen ends, and later goes on from where it was', async () => {
  const app = await deploy(2);
  const { agent, link } = await throughLink(app);
  await app.call('PATCH', '/config', { auto_deploy: false });
  await app.release({ ...version('v2'), 'video.bin': randomBytes(12 << 20) });
  const { id } = await json(app.gear('build', '--json'));

  const arriving = join((await app.gears())[1].home, 'cache/arriving');
  const arrived = () =>
    Math.max(
      0,
      ...readdirSync(arriving).map(
        (name) => statSync(join(arriving, name), { throwIfNoEntry: false })?.size ?? 0,
      ),
    );
  link.pauseAfter(8 << 20);
  const stalled = app.gear('distribute', id);
  await expect.poll(() => existsSync(arriving) && arrived() > 6 << 20).toBe(true);
  agent.agent.kill('SIGSTOP');
  expect((await stalled).stderr).toMatch(/agent_away.*went silent/);
  agent.agent.kill('SIGCONT');
  link.resume();
  await app.settled();

  const { gears } = await json(app.gear('distribute', id, '--json'));
  expect(gears[1]).toMatchObject({
    status: 'sent',
    bytes: expect.toSatisfy((bytes) => bytes < 6.1 * 2 ** 20),
  });
  succeeded(await app.gear('activate', id));
  expect([await app.versions(), (await json(app.gear('verify', '--json'))).ok, existsSync(arriving)]).toEqual(
    [['v2', 'v2'], true, false],
  );
});

test('a new gear gets a deployment as it was sealed, and never bytes that do not match its id', async () => {
  const app = await deploy(1, {
    ...NODE_APP,
    'where.txt': 'here:',
    ...hook('deploy', 'echo "$GEAR_GEAR_UUID" >>where.txt'),
  });
  succeeded(await app.gear('scale', '2'));
  const gears = await app.gears();
  expect(gears.map(({ home }) => readFileSync(join(home, 'app-root/repo/where.txt'), 'utf8'))).toEqual(
    gears.map(({ id }) => `here:${id}\n`),
  );

  await app.call('PATCH', '/config', { auto_deploy: false });
  await app.release(version('v2'));
  const { id, dir } = await json(app.gear('build', '--json'));
  succeeded(await fleet.director.run(['rm', '-r', join(gears[0].home, 'cache/files')]));
  writeFileSync(
    join(gears[0].home, 'app-deployments', dir, 'repo/server.js'),
    SERVER.replace("'v1'", "'v!'"),
  );
  expect((await app.gear('distribute', id)).stderr).toMatch(/deployment_changed.*"repo\/server.js"/);
  expect(existsSync(join(gears[1].home, 'app-deployments', dir))).toBe(false);

  succeeded(await app.gear('deploy', '--force-clean-build'));
  expect(await app.versions()).toEqual(['v2', 'v2']);
});

test('empty directories and private files arrive as they were built, whatever an earlier deployment had', async () => {
  const build = (directory) => hook('build', `mkdir -p var/${directory}; chmod 600 var/key`);
  const app = await deploy(2, { ...NODE_APP, 'var/key': 'secret', ...build('old/gone') });
  await app.release(build('uploads'));
  const found = (await app.gears()).map(({ home }) => join(home, 'app-root/repo/var'));
  expect(found.map((path) => [readdirSync(path), statSync(join(path, 'key')).mode & 0o777])).toEqual(
    Array(2).fill([['key', 'uploads'], 0o600]),
  );
});

test('builds that cannot be distributed do not pile up', async () => {
  const app = await deploy(2, NODE_APP, { keep_deployments: 1 });
  writeFileSync(join((await app.gears())[1].home, 'cache/arriving'), '');
  for (const name of ['v2', 'v3', 'v4']) expect((await app.tryRelease(version(name))).status).toBe(1);
  expect((await app.deployments()).map(({ status }) => status)).toEqual(['ready', 'active']);
});

test('a gear on another platform takes plain code, and is refused native code with the reason', async () => {
  const app = await create(2);
  const { agent: name } = (await app.gears())[1];
  const agent = fleet.agents.find((each) => fleet.nameOf(each) === name);
  const disguise = join(agent.root, 'disguise.cjs');
  writeFileSync(disguise, "Object.defineProperty(process, 'arch', { value: 's390x' });");
  await agent.stopAgent('SIGTERM');
  agent.env.NODE_OPTIONS = `--require ${disguise}`;
  await fleet.join(agent).finally(() => (agent.env.NODE_OPTIONS = undefined));
  onTestFinished(async () => {
    await agent.stopAgent('SIGKILL');
    await fleet.join(agent);
  });
  succeeded(await app.push());
  expect((await app.gear('agents')).stdout).toContain('s390x');

  const refused = await app.tryRelease({ ...version('v2'), 'lib/fast.node': readFileSync('/bin/true') });
  expect(refused.output).toMatch(
    /platform_mismatch.*"repo\/lib\/fast.node"\) for \w+, glibc.*this host has s390x/,
  );
  expect([refused.status, await app.versions()]).toEqual([1, ['v1', 'v1']]);
});
