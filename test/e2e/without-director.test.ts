import { join } from 'node:path';
import { expect, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { hook, json, NODE_APP, succeeded, version } from '../support/agent.ts';
import { everyAgentIsBack, expectNoneLost, meeting, useFleet } from '../support/fleet.ts';

const { fleet, deploy } = useFleet(3);
const { director, agents } = fleet;
const [web1, web2, web3] = agents;

const tipsOf = (app, gears) =>
  Promise.all(
    gears.map(
      async ({ home }) =>
        (await app.git('--git-dir', join(home, `git/${app.name}.git`), 'rev-parse', 'HEAD')).stdout,
    ),
  );

test('with the director down, any agent updates all gears, and the director adopts the result', async () => {
  const app = await deploy(3, NODE_APP, {
    deploy_strategy: 'recreate',
    rollout_method: 'scale-replace',
    rollout_step: 2,
  });
  const load = app.load();
  await director.stopAgent('SIGKILL');

  await app.commit(version('v2'));
  expect(succeeded(await app.pushTo(web2)).output).toMatch(
    /this rollout is in place[^]*activated on 3\/3 gears/,
  );
  expect([await app.versions(web3), await tipsOf(app, await app.gears(web1))]).toEqual([
    ['v2', 'v2', 'v2'],
    Array(3).fill(await app.head()),
  ]);

  succeeded(await app.at(web3, 'config', 'auto_deploy', 'no'));
  await app.commit(version('v3'));
  succeeded(await app.pushTo(web1));
  const { id } = await json(app.at(web3, 'build', '--json'));
  succeeded(await app.at(web2, 'distribute', id));
  succeeded(await app.at(web1, 'activate', id));
  expect(await app.answers()).toEqual(['v3']);
  succeeded(await app.at(web3, 'rollback'));
  expect(await app.answers()).toEqual(['v2']);
  expect((await app.at(web1, 'scale', '4')).stderr).toContain('needs_director');

  const result = await app.deployments(web1);
  const pids = (await app.gears(web1)).map((gear) => gear.pids);
  await director.startAgent();
  await app.settled();
  expect([await app.deployments(), (await app.gears()).map((gear) => gear.pids)]).toEqual([result, pids]);
  expect([
    (await app.git('ls-remote', 'gear', 'main')).stdout.slice(0, 40),
    await json(app.gear('config', 'auto_deploy', '--json')),
  ]).toEqual([await app.head(), false]);
  await expectNoneLost(load, app);
});

test('an agent takes gears that it cannot reach out of rotation, and does nothing with too few hosts', async () => {
  const app = await deploy(3);
  await director.stopAgent('SIGKILL');
  await web3.stopAgent('SIGKILL');
  await app.commit(version('v2'));
  expect((await app.pushTo(web1)).output).toContain('1 gear cannot be reached');
  expect(succeeded(await app.pushTo(web1, '-o', 'disable-missing')).output).toContain(
    'on 2/3 gears, 1 removed from rotation',
  );
  await expect.poll(() => app.answers()).toEqual(['v2']);

  await web2.stopAgent('SIGKILL');
  expect((await app.at(web1, 'rollback', '--disable-missing')).stderr).toMatch(
    /no_quorum.*Only 1 of the 3 hosts/,
  );

  await fleet.join(web2);
  await fleet.join(web3);
  await app.settled(web1);
  expect([await app.versions(web1), await tipsOf(app, await app.gears(web1))]).toEqual([
    ['v2', 'v2', 'v2'],
    Array(3).fill(await app.head()),
  ]);
});

test('two conductors never interleave', async () => {
  const note = 'echo "$GEAR_DEPLOYMENT_ID" >>"$MEETING/order"';
  const app = await deploy(3, NODE_APP, { rollout_step: 1 });
  await app.call('PATCH', '/config', { auto_deploy: false });
  const ids = [];
  for (const name of ['v2', 'v3', 'v4']) {
    await app.release({ ...version(name), ...hook('deploy', note) });
    ids.push((await app.call('POST', '/build', {})).id);
    await app.call('POST', '/distribute', { id: ids.at(-1) });
  }
  const outcomes = await Promise.all(
    [director, web1, web2].map((daemon, index) => app.at(daemon, 'activate', ids[index])),
  );
  expect(outcomes.map(({ status }) => status)).toEqual([0, 0, 0]);
  const order = app.noted('order');
  expect([order, new Set(order).size]).toEqual([
    [0, 3, 6].flatMap((index) => Array(3).fill(order[index])),
    3,
  ]);
  expect((await app.gears()).map(({ deployment }) => deployment)).toEqual(Array(3).fill(order[8]));
});

test('a director that was frozen in a rollout gives way to an agent, and undoes nothing when it wakes', async () => {
  const app = await deploy(3, NODE_APP, { rollout_step: 1 });
  const frozen = app.tryRelease({ ...version('v2'), ...hook('deploy', meeting('v2')) });
  await app.reached('v2');
  director.agent.kill('SIGSTOP');
  app.open('v2');
  const { stderr } = succeeded(await app.at(web2, 'rollback'));
  expect([stderr, await app.versions(web2)]).toEqual([
    expect.stringContaining('The director is conducting'),
    ['v1', 'v1', 'v1'],
  ]);

  director.agent.kill('SIGCONT');
  expect((await frozen).output).toContain('rollout_interrupted');
  await everyAgentIsBack(fleet);
  await app.settled();
  expect([await app.versions(), app.noted('v2.reached').length]).toEqual([['v1', 'v1', 'v1'], 1]);
});

test('the rollout of an agent that was killed is finished, and its release command is not run again', async () => {
  const app = await deploy(3, NODE_APP, { rollout_step: 1 });
  await director.stopAgent('SIGKILL');
  const { agent: name } = (await app.gears(web1)).at(-1);
  const conductor = agents.find((agent) => fleet.nameOf(agent) === name);
  await app.commit({ ...version('v2'), Procfile: `release: ${meeting('release')}\n` });
  const pushed = app.pushTo(conductor);
  await app.reached('release');
  await conductor.stopAgent('SIGKILL');
  await pushed;
  await fleet.join(conductor);
  await director.startAgent();
  app.open('release');
  expect(succeeded(await app.gear('watch')).stdout).toContain('activated on 3/3 gears');
  expect([await app.versions(), app.noted('release.reached').length]).toEqual([['v2', 'v2', 'v2'], 1]);
});

test("the director's tokens work on an agent for its scaled apps alone, until they are revoked", async () => {
  const app = await deploy(3);
  succeeded(await web1.gear(['create', 'own']));
  const { id, token } = await json(director.gear(['token', 'create', '--scope', 'admin', '--json']));
  const call = (method, path, body?) =>
    send({ port: web1.apiPort, method, path, body, headers: { Authorization: `Bearer ${token}` } });
  const statuses = await Promise.all([
    call('GET', `/v1/apps/${app.name}/env`),
    call('GET', '/v1/apps/own/env'),
    call('POST', '/v1/apps', '{"name": "new"}'),
    call('POST', '/v1/tokens', JSON.stringify({ scope: 'admin', app: app.name })),
    call('DELETE', `/v1/apps/${app.name}`),
  ]);
  expect(statuses.map(({ status }) => status)).toEqual([200, 403, 403, 403, 422]);
  expect(JSON.parse((await call('GET', '/v1/apps')).body).map(({ name }) => name)).toEqual([app.name]);
  succeeded(await director.gear(['token', 'revoke', id]));
  expect((await call('GET', `/v1/apps/${app.name}`)).status).toBe(401);
});
