import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { STATE_FORMAT } from '../../src/gear/state.ts';
import { send } from '../../tools/http.ts';
import { PROJECT, Sandbox } from '../../tools/sandbox.ts';
import { json, succeeded } from '../support/agent.ts';
import { closeFleet, newFleet } from '../support/fleet.ts';

// Each fixture is a home as a release with that format left it, and is never made again. It has the app shop at
// shop.example, pushed as "one" and then "two", one variable, and a read token of zeros. From format 2 on the home is a
// director's, and the app has two gears on the agent web1, whose home is a second fixture.
const FORMATS = Array.from({ length: STATE_FORMAT }, (_, index) => index + 1);

async function restore(sandbox, name) {
  mkdirSync(sandbox.home);
  const fixture = join(PROJECT, `test/fixtures/${name}.tar.gz`);
  succeeded(await sandbox.run(['tar', 'xzf', fixture, '--no-same-owner', '-C', sandbox.home]));
}

async function start(format) {
  const fleet = readdirSync('test/fixtures').includes(`agent-format-${format}.tar.gz`)
    ? newFleet(1)
    : undefined;
  const sandbox = fleet?.director ?? new Sandbox();
  onTestFinished(() => (fleet ? closeFleet(fleet) : sandbox.close()));
  await restore(sandbox, `home-format-${format}`);
  await sandbox.startAgent();
  for (const agent of fleet?.agents ?? []) {
    await restore(agent, `agent-format-${format}`);
    await fleet.join(agent);
  }
  return sandbox;
}

test.for(FORMATS)(
  'a home in format %i opens whole: routes, deployments, environment, repository and tokens',
  async (format) => {
    const sandbox = await start(format);
    const page = async () => (await send({ port: sandbox.httpPort, headers: { Host: 'shop.example' } })).body;
    const gear = (...args) => json(sandbox.gear([...args, '-a', 'shop', '--json']));
    await expect.poll(async () => (await gear('status')).state).toBe('running');

    expect([await page(), await gear('env', 'list')]).toEqual(['two', { GREETING: 'héllo' }]);
    const [newest, oldest] = await gear('deployments');
    expect([await gear('verify', oldest.id), (await gear('rollback')).id, await page()]).toMatchObject([
      { ok: true },
      oldest.id,
      'one',
    ]);
    expect([(await gear('deploy', 'main')).id, await page()]).toEqual([newest.id, 'two']);
    const headers = { Authorization: `Bearer gear_${'0'.repeat(64)}` };
    expect((await send({ port: sandbox.apiPort, path: '/v1/apps/shop', headers })).status).toBe(200);
  },
);

// An agent's home from before release groups, with a made-up certificate, key, webhooks and notification. answers.json
// in it has what that release printed for each command.
test('certificates, keys, webhooks, notifications, options and the audit trail of an earlier release open whole', async () => {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  await restore(sandbox, 'home-with-services');
  await sandbox.startAgent('--https', '127.0.0.1:0');
  const answers = Object.entries(JSON.parse(readFileSync(join(sandbox.home, 'answers.json'), 'utf8')));
  expect(answers).toHaveLength(7);
  for (const [command, before] of answers) {
    const now = await json(sandbox.gear([...command.split(' '), '--json']));
    // The trail has grown since, by the `gear down` that followed.
    expect(command === 'audit' ? now.slice(0, before.length) : now, `gear ${command}`).toMatchObject(before);
  }
});

// An agent's home that was taken down in the middle of a canary: "three" beside "two". old.example leads to "one".
test('a canary, release groups, a domain of one deployment and the builds of an earlier release open whole', async () => {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.close());
  await restore(sandbox, 'home-with-releases');
  await sandbox.startAgent();
  const gear = (...args) => json(sandbox.gear([...args, '-a', 'shop', '--json']));
  const page = async (Host) => (await send({ port: sandbox.httpPort, headers: { Host } })).body;
  const hosts = ['old.example', 'shop.localhost', 'add-login.shop.localhost', '1-2-x.shop.localhost'];
  await expect.poll(() => Promise.all(hosts.map(page))).toEqual(['one', 'two', 'preview', 'tagged']);
  expect(await gear('groups')).toMatchObject([{ name: 'add-login' }, { name: '1.2.x', version: '1.2.3' }]);
  expect((await gear('builds')).slice(-6).map(({ outcome }) => outcome)).toEqual(Array(6).fill('ok'));
  expect((await gear('config')).update_strategy).toBe('manual');

  // Its process has ended, as after a reboot.
  await expect.poll(async () => (await gear('canary')).state).toBe('aborted');
  await gear('activate', (await gear('canary')).deployment);
  expect(await page('shop.localhost')).toBe('three');
});
