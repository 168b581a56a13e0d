// @module-tag slow
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { Sandbox } from '../../tools/sandbox.ts';
import { api, NODE_APP, succeeded, version } from '../support/agent.ts';
import { build } from '../support/canary.ts';
import { EtcdServer, hasEtcd } from '../support/etcd.ts';
import { closeFleet, everyAgentIsBack, newFleet, scaledApp } from '../support/fleet.ts';
import { buildNetwork, hasNamespaces } from '../support/network.ts';

test.runIf(hasNamespaces)(
  'gears stay at their address when the next leader sees their host at another',
  async () => {
    const fleet = newFleet(1);
    const [director, agent] = fleet.all;
    buildNetwork(fleet.all);
    onTestFinished(() => closeFleet(fleet));
    for (const [index, { inside }] of fleet.all.entries())
      execFileSync('ip', ['-n', inside.at(-1), 'address', 'add', `10.0.1.${index + 1}/24`, 'dev', 'eth0']);
    await director.startAgent();
    const urls = ['10.0.0.1', '10.0.1.1'].map((host) => `https://${host}:${director.apiPort}`);
    agent.env.GEAR_JOIN_TOKEN = await fleet.joinToken();
    await agent.startAgent('--join', urls.join());

    const tree = await director.createApp('shop', NODE_APP);
    // Setting a pin for git, as this does, is nothing to warn of.
    expect(succeeded(await tree.gear('remote')).output).not.toContain('Warning');
    const addresses = async () =>
      (await api(director, 'GET', '/v1/apps/shop')).gears.map(({ address }) => address);
    const before = await addresses();
    expect(before).toEqual([expect.stringMatching(/^10\.0\.0\.2:/)]);

    await director.stopAgent('SIGTERM');
    director.host = '10.0.1.1';
    await director.startAgent();
    await expect.poll(() => agent.agentOutput).toContain(`Joined the director at ${urls[1]}`);
    succeeded(await tree.gear('scale', '2'));
    expect(await addresses()).toEqual([before[0], expect.stringMatching(/^10\.0\.0\.2:/)]);
  },
);

test.runIf(hasEtcd)('gear canary --wait follows its canary to the director that takes over', async () => {
  const [etcd, fleet] = [new EtcdServer(), newFleet(1)];
  const [first, agent] = fleet.all;
  const second = Object.assign(new Sandbox(), { daemon: 'director' });
  fleet.agents.push(second);
  onTestFinished(() => closeFleet(fleet).finally(() => etcd.stop().then(() => etcd.erase())));
  await etcd.start();
  for (const director of [first, second]) await director.startAgent('--store', `etcd://${etcd.address}`);
  const urls = [first, second].map(({ apiPort }) => `http://127.0.0.1:${apiPort}`).join();
  agent.env.GEAR_JOIN_TOKEN = await fleet.joinToken();
  await agent.startAgent('--join', urls);
  const app = await scaledApp(fleet, 'shop', 1);
  succeeded(await app.push());
  const id = await build(app, version('v2'));

  const { token } = await api(first, 'POST', '/v1/tokens', { scope: 'deploy' });
  const [node, main] = agent.command;
  const waiting = spawn(node, [main, 'canary', id, '--weight', '10', '--wait', '-a', 'shop'], {
    env: { ...agent.env, GEAR_URL: urls, GEAR_TOKEN: token },
  });
  onTestFinished(() => void waiting.kill());
  const ended = once(waiting, 'close');
  let output = '';
  for (const stream of [waiting.stdout, waiting.stderr]) stream.on('data', (text) => (output += text));
  await expect.poll(() => output).toContain('gets 10%');

  await first.stopAgent('SIGTERM');
  await everyAgentIsBack({ director: second });
  succeeded(await second.gear(['promote', '-a', 'shop']));
  expect([(await ended)[0], output]).toEqual([0, expect.stringContaining('was promoted')]);
});
