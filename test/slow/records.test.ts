// @module-tag slow
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { LINK_PROTOCOL } from '../../src/protocol/link-messages.ts';
import { api, succeeded } from '../support/agent.ts';
import { everyAgentIsBack, ownFleet, scaledApp } from '../support/fleet.ts';

const recordFile = ({ home }) =>
  join(
    home,
    'records',
    readdirSync(join(home, 'records')).find((name) => name.endsWith('.json')),
  );
const recordOn = (agent) => JSON.parse(readFileSync(recordFile(agent), 'utf8')).record;

/** Has an agent join through a relay, which notes each message and may rewrite it. */
async function overhear(fleet, agent, rewrite = (text) => text) {
  const messages = [];
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on(
    'connection',
    (near, { url, headers }) => {
      const far = new WebSocket(fleet.url + url, LINK_PROTOCOL, {
        headers: { Authorization: headers.authorization },
      });
      near.pause();
      far.on('open', () => near.resume());
      for (const [from, to] of [
        [near, far],
        [far, near],
      ]) {
        from.on('error', () => {}).on('close', () => to.terminate());
        from.on('message', (bytes: Buffer, binary) => {
          if (!binary) messages.push(String(bytes));
          to.send(binary ? bytes : rewrite(String(bytes)));
        });
      }
    },
  );
  onTestFinished(() => server.close());
  await once(server, 'listening');
  await agent.stopAgent('SIGTERM');
  await agent.startAgent(
    '--name',
    fleet.nameOf(agent),
    '--join',
    `http://127.0.0.1:${server.address().port}`,
  );
  await everyAgentIsBack(fleet);
  return messages;
}

test('a record crosses a link whole neither in a rollout nor when an agent rejoins', async () => {
  const fleet = await ownFleet(2);
  const [web1, web2] = fleet.agents;
  const app = await scaledApp(fleet, 'shop', 2);
  const BULK = randomBytes(30_000).toString('base64');
  await app.call('PATCH', '/env', { set: { BULK } });
  const messages = await overhear(fleet, web2);
  succeeded(await app.push());
  await fleet.director.stopAgent('SIGKILL');
  await fleet.director.startAgent();
  await everyAgentIsBack(fleet);
  succeeded(await app.gear('restart'));
  await app.settled();
  expect(Math.max(...messages.map((text) => text.length))).toBeLessThan(BULK.length / 4);
  expect(recordOn(web2)).toEqual(recordOn(web1));
  expect(recordOn(web2)).toMatchObject({ env: { BULK }, rollout: { kind: 'restart', outcome: 'done' } });
});

test("a host whose copy is not what its stamp says is sent the conductor's whole", async () => {
  const fleet = await ownFleet(2);
  const [web1, web2] = fleet.agents;
  const app = await scaledApp(fleet, 'shop', 2);
  await web2.stopAgent('SIGTERM');
  const stored = JSON.parse(readFileSync(recordFile(web2), 'utf8'));
  stored.record.env.EDITED = 'by hand';
  writeFileSync(recordFile(web2), JSON.stringify(stored));
  await fleet.join(web2);
  await app.call('PATCH', '/config', { keep_deployments: 3 });
  expect(recordOn(web2).settings.keep_deployments).toBe(3);
  expect(recordOn(web2).env).toEqual({ MEETING: app.place });
  expect(recordOn(web2).env).toEqual(recordOn(web1).env);
});

test('a director and an agent of which the other knows neither `arrive` nor `amend` send records whole', async () => {
  const fleet = await ownFleet(1);
  const [web1] = fleet.agents;
  const app = await scaledApp(fleet, 'shop', 2);
  const messages = await overhear(fleet, web1, (text) =>
    text
      .replace(/"name":"(arrive|amend)"/, '"name":"unknown"')
      .replace(',"amends":true', '')
      .replace(/"record":null,"stamp":\{.*?\}/, '"record":null'),
  );
  succeeded(await app.push());
  const orders = messages.map((text) => JSON.parse(text).name);
  expect(['join', 'store', 'amend'].filter((name) => orders.includes(name))).toEqual(['join', 'store']);
  succeeded(await app.at(web1, 'config', 'keep_deployments', '3'));
  await expect
    .poll(() => messages.some((text) => /"name":"changed".*"keep_deployments":3/.test(text)))
    .toBe(true);
  await expect
    .poll(async () => (await api(fleet.director, 'GET', '/v1/apps/shop/config')).keep_deployments)
    .toBe(3);
});
