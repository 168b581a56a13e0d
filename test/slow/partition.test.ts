// @module-tag slow
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { PROJECT } from '../../tools/sandbox.ts';
import { api, NODE_APP, succeeded, version } from '../support/agent.ts';
import { closeFleet, newFleet } from '../support/fleet.ts';
import { buildNetwork, hasNamespaces } from '../support/network.ts';

/** Load on the edge, from inside its namespace. Each call waits for more answers of a version, and tells what has happened. */
function loadInside({ inside, httpPort }) {
  const script = `
    import { Load } from '${pathToFileURL(join(PROJECT, 'out/tools/load.js')).href}';
    const load = new Load(${httpPort}, 'shop.localhost', 8);
    process.on('message', async (version) => {
      await load.reaches(version, 100);
      process.send({ failures: load.failures.length, versions: Object.fromEntries(load.versions) });
    });`;
  const child = execa(
    inside[0],
    [...inside.slice(1), process.execPath, '--input-type=module', '-e', script],
    { ipc: true, serialization: 'json', reject: false },
  );
  onTestFinished(async () => {
    child.kill();
    await child;
  });
  return async (name) => (await Promise.all([child.getOneMessage(), child.sendMessage(name)]))[0];
}

test.runIf(hasNamespaces)(
  'a host beyond a partition is passed over, changes nothing by itself, and catches up',
  async () => {
    const fleet = newFleet(3);
    const {
      director,
      agents: [web1, , web3],
    } = fleet;
    const network = buildNetwork(fleet.all);
    onTestFinished(() => closeFleet(fleet));
    director.host = '0.0.0.0';
    await director.startAgent();
    director.host = '10.0.0.1';
    const token = await fleet.joinToken();
    const url = `https://${director.host}:${director.apiPort}`;
    const pinOf = async (daemon) => (await api(daemon, 'GET', '/v1/pin')).pin;
    const pin = await pinOf(director);
    for (const agent of fleet.agents) agent.env.GEAR_JOIN_TOKEN = token;
    await Promise.all(
      fleet.agents.map((agent) =>
        agent.startAgent('--name', fleet.nameOf(agent), '--join', url, '--pin', pin),
      ),
    );
    const app = await director.createApp('shop', NODE_APP, undefined, ['--gears', '3']);
    const deployer = (await api(director, 'POST', '/v1/tokens', { scope: 'deploy' })).token;
    const push = async (to, ...options) =>
      director.run(
        [
          ...director.inside,
          'git',
          '-c',
          'http.sslVerify=false',
          '-c',
          `http.pinnedPubkey=${await pinOf(to)}`,
          'push',
          ...options,
          `https://gear:${deployer}@${to.host}:${to.apiPort}/git/shop.git`,
          'main',
        ],
        { cwd: app.path },
      );
    const gears = async () => (await api(director, 'GET', '/v1/apps/shop')).gears;
    succeeded(await push(director));
    expect((await gears()).map(({ address }) => address.split(':')[0])).toEqual([
      '10.0.0.2',
      '10.0.0.3',
      '10.0.0.4',
    ]);
    const reach = loadInside(director);
    expect((await reach('v1')).failures).toBe(0);

    network.cut(web3);
    await app.commit(version('v2'));
    const [alone, pushed] = await Promise.all([
      web3.gear(['restart', '-a', 'shop', '--disable-missing']),
      push(director, '-o', 'disable-missing'),
    ]);
    expect([alone.stderr, succeeded(pushed).output]).toEqual([
      expect.stringContaining('no_quorum'),
      expect.stringContaining('on 2/3 gears, 1 removed from rotation'),
    ]);
    await reach('v2');
    const during = await reach('v2');
    // Each connection can have had one request in flight on that host.
    expect(during.failures).toBeLessThanOrEqual(8);

    network.heal(web3);
    await expect
      .poll(async () => (await gears()).map(({ in_rotation, healthy }) => in_rotation && healthy))
      .toEqual([true, true, true]);
    const after = await reach('v2');
    expect([
      after.failures,
      after.versions.v1,
      new Set((await gears()).map(({ deployment }) => deployment)).size,
    ]).toEqual([during.failures, during.versions.v1, 1]);

    // Across real addresses too, an agent conducts with the director gone.
    await director.stopAgent('SIGKILL');
    await app.commit(version('v3'));
    expect(succeeded(await push(web1)).output).toContain('activated on 3/3 gears');
    expect((await reach('v3')).failures).toBe(during.failures);
  },
);
