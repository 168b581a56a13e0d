import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { PROJECT } from '../../tools/sandbox.ts';
import { api, NODE_APP, needs, succeeded, version } from '../support/agent.ts';
import { closeFleet, newFleet } from '../support/fleet.ts';

const prefix = `gear-${randomBytes(4).toString('hex')}`;
const hasNamespaces = needs('root and iproute2, for network namespaces', [
  'sh',
  '-c',
  `ip netns add ${prefix} && ip netns delete ${prefix}`,
]);
const ip = (line) => execFileSync('ip', line.split(' '));

/** A namespace for each daemon, joined by a bridge in one more. The machine's own network is not touched. */
function buildNetwork(sandboxes) {
  const add = (name) => {
    ip(`netns add ${name}`);
    onTestFinished(() => void ip(`netns delete ${name}`));
  };
  add(prefix);
  ip(`-n ${prefix} link add switch up type bridge`);
  for (const [index, sandbox] of sandboxes.entries()) {
    const name = `${prefix}-${index}`;
    add(name);
    ip(`-n ${prefix} link add port${index} up master switch type veth peer name eth0 netns ${name}`);
    sandbox.host = `10.0.0.${index + 1}`;
    for (const line of [`address add ${sandbox.host}/24 dev eth0`, 'link set eth0 up', 'link set lo up'])
      ip(`-n ${name} ${line}`);
    sandbox.inside = ['ip', 'netns', 'exec', name];
    sandbox.command = [...sandbox.inside, ...sandbox.command];
    sandbox.env.no_proxy = '*';
  }
  // A port that has left the bridge keeps its carrier, so packets vanish and nothing is refused.
  const plug = (sandbox, how) => ip(`-n ${prefix} link set port${sandboxes.indexOf(sandbox)} ${how}`);
  return { cut: (sandbox) => plug(sandbox, 'nomaster'), heal: (sandbox) => plug(sandbox, 'master switch') };
}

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
    await Promise.all(fleet.agents.map((agent) => fleet.join(agent, token)));
    const app = await director.createApp('shop', NODE_APP, undefined, ['--gears', '3']);
    const url = `http://${director.host}:${director.apiPort}`;
    const deployer = (await api(director, 'POST', '/v1/tokens', { scope: 'deploy' })).token;
    const push = (to, ...options) =>
      director.run(
        [
          ...director.inside,
          'git',
          'push',
          ...options,
          `${to.replace('//', `//gear:${deployer}@`)}/git/shop.git`,
          'main',
        ],
        { cwd: app.path },
      );
    const gears = async () => (await api(director, 'GET', '/v1/apps/shop')).gears;
    succeeded(await push(url));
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
      push(url, '-o', 'disable-missing'),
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
    expect(succeeded(await push(`http://${web1.host}:${web1.apiPort}`)).output).toContain(
      'activated on 3/3 gears',
    );
    expect((await reach('v3')).failures).toBe(during.failures);
  },
);
