// @module-tag slow
import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { Load } from '../../tools/load.ts';
import { api, expectNoneLost, NODE_APP, succeeded, version } from '../support/agent.ts';
import { closeFleet, loseHost, newFleet, ownFleet, scaledApp } from '../support/fleet.ts';
import { filesWith } from '../support/temp.ts';

const states = async ({ director }) =>
  (await api(director, 'GET', '/v1/agents')).map(({ name, connected }) => [name, connected]);
const gearsOn = ({ home }) => readdirSync(join(home, 'gears')).filter((name) => !name.startsWith('.'));

test('a join token becomes a credential of its own, which can be revoked', async () => {
  const fleet = newFleet(2);
  onTestFinished(() => closeFleet(fleet));
  const {
    director,
    agents: [web1, web2],
  } = fleet;
  await director.startAgent();
  expect((await director.gear(['create', 'shop'])).stderr).toContain('no_agents');
  const refusal = async (agent, token, name = 'web1') =>
    (
      await agent.gear(
        ['agent', '--listen', '127.0.0.1:0', '--http', '127.0.0.1:0', '--name', name, '--join', fleet.url],
        { env: { GEAR_JOIN_TOKEN: token } },
      )
    ).stderr;
  const admin = (await api(director, 'POST', '/v1/tokens', { scope: 'admin' })).token;
  expect(await refusal(web1, undefined)).toContain('GEAR_JOIN_TOKEN is not set');
  expect(await refusal(web1, admin)).toContain('has the scope admin, not agent');

  const { id, token } = await api(director, 'POST', '/v1/tokens', { scope: 'agent' });
  expect(
    (await send({ port: director.apiPort, path: '/v1/apps', headers: { Authorization: `Bearer ${token}` } }))
      .status,
  ).toBe(403);
  await fleet.join(web1, token);
  expect(await refusal(web2, token)).toContain('another agent named web1');
  await fleet.join(web2, token);
  const { credential } = JSON.parse(readFileSync(join(web1.home, 'membership.json'), 'utf8'));
  const stored = [director, web1, web2].flatMap(({ home }) => filesWith([credential, token], home));
  expect(stored).toEqual([join(web1.home, 'membership.json')]);
  expect(statSync(stored[0]).mode & 0o077).toBe(0);

  succeeded(await director.gear(['agents', 'revoke', 'web2']));
  await web2.stopAgent('SIGTERM');
  expect(await refusal(web2, token, 'web2')).toContain('was revoked');
  await api(director, 'DELETE', `/v1/tokens/${id}`);
  await web1.stopAgent('SIGKILL');
  await fleet.join(web1);
  expect(await states(fleet)).toEqual([
    ['web1', true],
    ['web2', false],
  ]);
  await fleet.join(web2, await fleet.joinToken());
  expect(await states(fleet)).toEqual([
    ['web1', true],
    ['web2', true],
  ]);
  expect(
    (await web1.gear(['director', '--listen', '127.0.0.1:0', '--http', '127.0.0.1:0'])).stderr,
  ).toContain("is an agent's home");
});

test('a director that lost its home learns the apps again from its agents', async () => {
  const fleet = await ownFleet(2);
  const { director, agents } = fleet;
  const app = await scaledApp(fleet, 'shop', 3, NODE_APP, { keep_deployments: 3 });
  succeeded(await app.push());
  await app.release(version('v2'));
  const facts = async () => [
    await app.deployments(),
    await app.call('GET', '/config'),
    await app.call('GET', '/env'),
    (await app.gears()).map(({ id, pids }) => [id, pids]),
  ];
  const before = await facts();

  succeeded(await director.gear(['down']));
  rmSync(director.home, { recursive: true });
  await director.startAgent();
  const token = await fleet.joinToken();
  for (const agent of agents) {
    await agent.stopAgent('SIGTERM');
    await fleet.join(agent, token);
  }
  await app.settled();
  expect([await facts(), await app.answers()]).toEqual([before, ['v2']]);
  expect((await app.git('ls-remote', 'gear', 'main')).stdout).toContain(await app.head());
  await app.release(version('v3'));
  expect(await app.versions()).toEqual(['v3', 'v3', 'v3']);
});

test("when the head's host is lost, another gear becomes the head, with the repository and every deployment", async () => {
  const fleet = await ownFleet(2);
  const {
    director,
    agents: [web1, web2],
  } = fleet;
  const app = await scaledApp(fleet, 'shop', 2);
  const small = await scaledApp(fleet, 'small', 1);
  succeeded(await small.push());
  const doomed = await scaledApp(fleet, 'doomed', 2);
  succeeded(await app.push());
  await app.release(version('v2'), 'method=scale-replace');
  const [head, heir] = await app.gears();
  expect([head.agent, heir.agent]).toEqual(['web1', 'web2']);
  await loseHost(web1);
  const load = app.load();

  expect((await app.gear('head', head.id)).stderr).toContain('cannot be reached');
  succeeded(await app.gear('head', heir.id));
  expect(succeeded(await app.gear('run', 'echo "$GEAR_GEAR_UUID $GEAR_GEAR_DNS"')).stdout).toBe(
    `${heir.id} shop.localhost`,
  );
  succeeded(await director.gear(['destroy', doomed.name, '--yes']));
  expect(succeeded(await director.gear(['agents', 'remove', 'web1'])).stderr).toContain(
    'Every deployment of small was on web1',
  );
  succeeded(await small.gear('deploy'));
  expect(await small.answers()).toEqual(['v1']);
  expect([await states(fleet), await app.gears()]).toMatchObject([
    [['web2', true]],
    [
      { head: true, agent: 'web2' },
      { agent: 'web2', in_rotation: true },
    ],
  ]);
  succeeded(await app.gear('rollback'));
  expect(await app.versions()).toEqual(['v1', 'v1']);
  await app.release(version('v3'));
  await load.reaches('v3');
  await expectNoneLost(load, app);

  // If the host does come back, it lets go of what the fleet no longer has.
  await fleet.join(web1, await fleet.joinToken());
  await expect
    .poll(() => [gearsOn(web1), readdirSync(join(web1.home, 'records')), gearsOn(web2).length])
    .toEqual([[], [], 3]);
  expect((await api(director, 'GET', '/v1/apps')).map(({ name }) => name)).toEqual(['shop', 'small']);
});

test('an app of one gear is scaled on its own agent with no request lost, and a director then takes it over', async () => {
  const fleet = newFleet(2);
  onTestFinished(() => closeFleet(fleet));
  const {
    director,
    agents: [web1, web2],
  } = fleet;
  await web1.startAgent('--name', 'web1');
  const app = await web1.createApp('shop', NODE_APP);
  succeeded(await app.push());
  await app.commit(version('v2'));
  succeeded(await app.push());
  const gears = async (daemon) => (await api(daemon, 'GET', '/v1/apps/shop')).gears;
  const [first] = await gears(web1);
  expect(succeeded(await app.gear('restart', '--dry-run')).stdout).toContain(`Restart ${first.id}`);
  const load = new Load(web1.httpPort, 'shop.localhost', 8);
  onTestFinished(() => load.stop());

  succeeded(await app.gear('scale', '3'));
  expect(await gears(web1)).toMatchObject([
    { id: first.id, pids: first.pids },
    { in_rotation: true },
    { in_rotation: true },
  ]);
  const used = async () =>
    (await gears(web1)).map(({ home }) => existsSync(join(home, 'app-root/data/orders.log')));
  await expect.poll(used).toEqual([true, true, true]);
  expect(succeeded(await app.gear('rollback', '--method', 'scale-replace')).stdout).toContain('on 3/3 gears');
  await load.reaches('v1');

  await director.startAgent();
  const token = await fleet.joinToken();
  await web1.stopAgent('SIGKILL');
  await Promise.all([fleet.join(web1, token), fleet.join(web2, token)]);
  succeeded(await director.gear(['scale', '4', '-a', 'shop']));
  const copy = join((await gears(director)).at(-1).home, 'git/shop.git');
  expect((await app.git('ls-remote', copy, 'main')).stdout).toContain(
    (await app.git('rev-parse', 'HEAD')).stdout,
  );
  expect((await app.git('push', copy, 'main:other')).output).toContain('This copy is read-only');
  await app.commit(version('v3'));
  succeeded(await app.push());
  await load.reaches('v3');
  await load.stop();
  expect([load.failures, (await gears(director)).at(-1).agent]).toEqual([[], 'web2']);
  expect((await send({ port: director.httpPort, headers: { Host: 'shop.localhost' } })).body).toBe('v3');
  succeeded(await director.gear(['destroy', 'shop', '--yes']));
  expect(await api(web1, 'GET', '/v1/tokens')).toEqual([]);

  // A name that an agent has for an app of its own is not taken from it.
  succeeded(await web1.gear(['create', 'blog']));
  succeeded(await director.gear(['create', 'blog', '--gears', '2']));
  expect((await api(director, 'GET', '/v1/apps/blog')).gears.map(({ agent }) => agent)).toEqual([
    'web2',
    'web2',
  ]);
  expect(succeeded(await web1.gear(['scale', '2', '-a', 'blog'])).stderr).toContain("stays this agent's own");
  succeeded(await web1.gear(['destroy', 'blog', '--yes']));
});
