// @module-tag slow
import { expect, test } from 'vitest';
import { expectOnly, install, newConnections, upgrade } from '../router/releases.ts';
import { expectNoneLost, succeeded, version } from '../support/agent.ts';
import { everyAgentIsBack, ownFleet, scaledApp } from '../support/fleet.ts';

test("upgrading a fleet under load refuses no connection at the edge or at a gear's port", async () => {
  const fleet = await ownFleet(2);
  const app = await scaledApp(fleet, 'shop', 2);
  succeeded(await app.push());
  const ports = (await app.gears()).map(({ address }) => Number(address.split(':')[1]));
  const stops = [fleet.director.httpPort, ...ports].map((port) => newConnections(port, app.host));
  const load = app.load();

  await expectOnly(fleet.director, 'router', await upgrade(fleet.director));
  for (const agent of fleet.agents) {
    await agent.stopAgent('SIGTERM');
    const release = install(agent);
    await fleet.join(agent);
    await expectOnly(agent, 'router', release);
  }
  expect(await Promise.all(stops.map((stop) => stop()))).toEqual([[], [], []]);
  await everyAgentIsBack(fleet);
  await app.release(version('v2'));
  await load.reaches('v2');
  await expectNoneLost(load, app);
});
