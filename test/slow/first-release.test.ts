// @module-tag slow
import { Agent } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import {
  BROKEN,
  expectOnly,
  helpers,
  killDaemonMidHandover,
  leftovers,
  numberedLines,
  startFirstHelpers,
  upgrade,
  webSocket,
} from '../router/releases.ts';
import { NODE_APP, processesOf, succeeded, useAgent, version } from '../support/agent.ts';

const { sandbox, deploy } = useAgent();

/** An app that is served by the first release's helpers, which a release whose own cannot start leaves at work. */
async function onFirstHelpers(config?) {
  const app = await deploy(NODE_APP, config);
  succeeded(await sandbox.gear(['down']));
  const first = await startFirstHelpers(sandbox);
  await upgrade(sandbox, BROKEN);
  for (const name of ['router', 'log-keeper']) await expectOnly(sandbox, name, first);
  await expect.poll(app.get).toBe('v1');
  return app;
}

test("the first release's router gives up its port, finishes its requests, follows deploys, and is ended when idle", async () => {
  const app = await onFirstHelpers({ standby_seconds: 0, drain_timeout: 600 });
  const expectEveryLine = await numberedLines(app);
  const socket = await webSocket(app);
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  onTestFinished(() => agent.destroy());
  const slow = app.request('/until/slow', { agent });
  await app.reached('slow');
  const release = await upgrade(sandbox);
  await expectOnly(sandbox, 'log-keeper', release);
  // That keeper ends the line that it is in the middle of.
  await expectEveryLine((text) => text.replace('line \n', 'line '));

  await app.release(version('v2'));
  app.open('slow');
  expect([(await slow).body, (await app.request('/', { agent })).body, await socket.ask()]).toEqual([
    'v1',
    'v2',
    'v1',
  ]);
  await expect.poll(app.roles).toEqual(['leaving', 'serving']);
  expect(helpers(sandbox, 'router')).toHaveLength(2);
  socket.terminate();
  agent.destroy();
  await expectOnly(sandbox, 'router', release);
  expect(await app.get()).toBe('v2');
  await expect.poll(() => leftovers(sandbox)).toEqual([]);
});

async function killDaemonMidway() {
  const app = await onFirstHelpers();
  const { gate, release } = await killDaemonMidHandover(sandbox, 'router');
  expect(await app.get()).toBe('v1');
  gate.open();
  return { app, release };
}

test("the first release's router goes on serving if the daemon that replaces it is killed, and the next one finishes", async () => {
  const { app, release } = await killDaemonMidway();
  await sandbox.startAgent();
  await expectOnly(sandbox, 'router', release);
  expect(await app.get()).toBe('v1');
});

test("gear down ends the first release's router when that is half replaced", async () => {
  await killDaemonMidway();
  succeeded(await sandbox.gear(['down']));
  expect([processesOf(sandbox.home), leftovers(sandbox)]).toEqual([[], []]);
});
