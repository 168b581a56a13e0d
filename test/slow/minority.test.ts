// @module-tag slow
import { expect, test } from 'vitest';
import { expectNoneLost, hook, json, NODE_APP, succeeded, version } from '../support/agent.ts';
import { meeting, useFleet } from '../support/fleet.ts';

const { fleet, create, deploy } = useFleet(3);

test('with a minority of the hosts the director deploys only under --disable-missing, and the others catch up', async () => {
  const app = await deploy(3);
  const load = app.load(2);
  const away = fleet.agents.slice(1);
  for (const agent of away) await agent.stopAgent('SIGKILL');

  expect((await app.tryRelease(version('v2'))).output).toMatch(/no_quorum.*Only 1 of the 3 hosts/);
  expect(await app.versions()).toEqual(['v1', 'v1', 'v1']);

  expect(succeeded(await app.push('-o', 'disable-missing', 'main')).output).toContain(
    'on 1/3 gears, 2 removed from rotation',
  );
  expect([await app.answers(), await app.versions()]).toEqual([['v2'], ['v1', 'v1', 'v2']]);

  for (const agent of away) await fleet.join(agent);
  await app.settled();
  expect(await app.versions()).toEqual(['v2', 'v2', 'v2']);
  await expectNoneLost(load, app);
});

test("a scaled app's first push that fails leaves alone a deployment branch that was chosen meanwhile", async () => {
  const app = await create(2, { ...NODE_APP, ...hook('build', `${meeting('build')}; exit 1`) });
  const branch = () => json(app.gear('config', 'deployment_branch', '--json'));
  const pushed = app.push();
  await app.reached('build');
  await app.call('PATCH', '/config', { deployment_branch: 'release' });
  app.open('build');
  expect([(await pushed).output, await branch()]).toEqual([
    expect.stringContaining('hook_failed'),
    'release',
  ]);
});
