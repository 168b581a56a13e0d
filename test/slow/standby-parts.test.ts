// @module-tag slow
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { Load } from '../../tools/load.ts';
import { Sandbox } from '../../tools/sandbox.ts';
import { issue } from '../router/secure.ts';
import { api, expectNoneLost, json, NODE_APP, succeeded, version } from '../support/agent.ts';
import { hasCaddy, hasHaproxy, startCaddy, startHaproxy } from '../support/edges.ts';
import { EtcdServer, hasEtcd } from '../support/etcd.ts';
import { closeFleet, everyAgentIsBack, newFleet, scaledApp } from '../support/fleet.ts';
import { makeKey } from '../support/sshd.ts';
import { sender, upstreamFor } from '../support/webhooks.ts';

// The tests follow one fleet. `first` has the edges and the certificate, and after the failover `second` leads.
describe.runIf(hasEtcd && hasHaproxy && hasCaddy)('standby directors with edges, keys and webhooks', () => {
  let etcd, fleet, first, second, haproxy, caddy, app;
  const urlOf = ({ apiPort }) => `http://127.0.0.1:${apiPort}`;
  const start = (director) =>
    director.startAgent('--store', `etcd://${etcd.address}`, '--https', '127.0.0.1:0');
  const roleOf = async ({ apiPort }) => (await send({ port: apiPort, path: '/healthz' })).body.trim();
  const visit = ({ port }) => send({ port, headers: { Host: app.host } });
  const overSsh = (director, id, line) =>
    director.gear(['ssh-command', id, director.home], { env: { SSH_ORIGINAL_COMMAND: line } });

  beforeAll(async () => {
    [etcd, fleet] = [new EtcdServer(), newFleet(1)];
    [first, second] = [fleet.director, Object.assign(new Sandbox(), { daemon: 'director' })];
    [haproxy, caddy] = [await startHaproxy(), await startCaddy()];
    await Promise.all([etcd.start(), fleet.start()]);
    await first.stopAgent('SIGTERM');
    await start(first);
    await start(second);
    const [agent] = fleet.agents;
    await agent.stopAgent('SIGTERM');
    await agent.startAgent('--name', fleet.nameOf(agent), '--join', [first, second].map(urlOf).join());
    await everyAgentIsBack(fleet);
    app = await scaledApp(fleet, 'shop', 1, NODE_APP, { standby_seconds: 0 });
    succeeded(await app.push());
    for (const { flags } of [haproxy, caddy]) succeeded(await app.gear('edges', 'add', ...flags));
  });

  afterAll(async () => {
    try {
      fleet.agents.push(second);
      await closeFleet(fleet);
    } finally {
      await Promise.all([haproxy.close(), caddy.close(), etcd.stop()]);
      etcd.erase();
    }
  });

  test('the maintenance page shows through HAProxy and Caddy', async () => {
    await app.call('PUT', '/maintenance', { message: 'Back <soon>' });
    for (const edge of [haproxy, caddy])
      expect(await visit(edge)).toMatchObject({ status: 503, body: expect.stringContaining('&#60;soon') });
    await app.call('DELETE', '/maintenance');
    for (const edge of [haproxy, caddy]) expect((await visit(edge)).body).toBe('v1');
  });

  test("a webhook that is made through a list of directors gets the leader's URL", async () => {
    const { token } = await api(first, 'POST', '/v1/tokens', { scope: 'admin' });
    const env = { GEAR_URL: [second, first].map(urlOf).join(), GEAR_TOKEN: token };
    const { url, path } = await json(first.gear(['webhooks', 'create', '-a', 'shop', '--json'], { env }));
    expect(url).toBe(urlOf(first) + path);
  });

  test("keys and webhooks work at the next leader, and a standby's HAProxy follows it with no request lost", async () => {
    const key = await makeKey(first, 'key');
    const [{ id }] = await json(first.gear(['keys', 'add', `${key}.pub`, '--json']));
    const upstream = await upstreamFor(app, fleet.agents[0]);
    const github = await sender(app, 'github', upstream);
    await api(first, 'POST', '/v1/apps', { name: 'brief' });
    const { chain: certificate, key: secret } = await issue(['brief.localhost']);
    await api(first, 'POST', '/v1/apps/brief/certificates', { certificate, key: secret });
    await app.call('PATCH', '/config', { rollout_method: 'scale-replace' });
    const load = new Load(haproxy.loadPort, app.host, 3);
    onTestFinished(() => load.stop());

    await first.stopAgent('SIGTERM');
    await expect.poll(() => roleOf(second)).toBe('ok');
    await everyAgentIsBack({ director: second });
    await api(second, 'DELETE', '/v1/apps/brief');
    await api(second, 'POST', '/v1/apps', { name: 'brief' });
    await start(first);

    expect(succeeded(await overSsh(second, id, 'status -a shop')).stdout).toContain('running');
    const payload = await upstream.push(version('v2'));
    const { apiPort } = first;
    expect((await github.deliver(payload)).error.code).toBe('not_leader');
    first.apiPort = second.apiPort;
    const delivery = await github.deliver(payload).finally(() => (first.apiPort = apiPort));
    await expect
      .poll(
        async () => (await app.call('GET', `/webhooks/deliveries/${delivery.id}`, undefined, second)).status,
      )
      .toBe('deployed');
    await load.reaches('v2');
    await expectNoneLost(load, app);
  });

  test('a standby that was away keeps no certificate of a destroyed app for a later one of its name', () => {
    expect(readdirSync(join(first.home, 'certificates'))).toEqual([]);
  });

  test('with etcd down, a director that starts again puts its apps back into Caddy', async () => {
    await Promise.all([etcd.stop(), first.stopAgent('SIGKILL'), caddy.kill()]);
    await caddy.start();
    await start(first);
    await expect.poll(async () => (await visit(caddy)).body).toBe('v2');
  });
});
