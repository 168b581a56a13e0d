import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { probe } from '../../src/router/probe.ts';
import { Router } from '../../src/router/router.ts';
import { allocateAddress } from '../../src/supervise/address.ts';
import { send } from '../../tools/http.ts';

const common = { app: 'shop', hosts: ['shop.test'], mode: 'serve', hold_ms: 60_000 };
const NO_ROTATION = { stamp: [1, 0], out: [] };

/** A host's router, with one gear's port in front of an app that names the gear. */
async function gear(id) {
  const app = createServer(async (request, response) => {
    response.end(JSON.stringify({ id, headers: request.headers, body: await text(request) }));
  });
  new WebSocketServer({ server: app }).on('connection', (socket) => socket.send(id));
  await once(app.listen(0, '127.0.0.1'), 'listening');
  const targets = [{ id: 'instance', address: { host: '127.0.0.1', port: app.address().port } }];
  const address = { host: '127.0.0.1', port: (await allocateAddress()).port };
  const router = new Router();
  const route = ({ rotation = NO_ROTATION, key = 'key', ...changes } = {}) => {
    router.table.set({ ...common, targets, gear: { id, address, key, rotation }, ...changes });
    return router.ports.follow('shop');
  };
  await route();
  onTestFinished(async () => {
    app.close().closeAllConnections();
    await router.close();
  });
  return { id, address, app, router, route };
}

async function edgeOver(gears) {
  const router = new Router();
  const route = (rotation = NO_ROTATION) =>
    router.table.set({
      ...common,
      targets: gears.map(({ id, address }) => ({ id, address })),
      pool: { key: 'key', rotation },
    });
  route();
  const { port } = await router.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => router.close());
  const call = async (options = {}) =>
    JSON.parse((await send({ port, ...options, headers: { Host: 'shop.test', ...options.headers } })).body);
  const sound = () => router.table.poolOf('shop').sound(gears.map(({ id }) => id));
  const spread = async () => {
    const seen = new Set();
    for (let turn = 0; turn < 12; turn++) {
      seen.add((await call({ method: 'POST', body: 'x' })).id);
    }
    return [...seen].map(String).sort();
  };
  await sound();
  return { router, port, route, call, sound, spread };
}

test('requests go to every gear that serves, and one that finds a gear gone goes to another with its body', async () => {
  const [a, b, c] = [await gear('a'), await gear('b'), await gear('c')];
  const edge = await edgeOver([a, b, c]);
  expect(await edge.spread()).toEqual(['a', 'b', 'c']);
  await b.route({ mode: 'hold', targets: [] });
  expect([await edge.sound(), await edge.spread()]).toEqual([
    { a: 'serving', b: 'idle', c: 'serving' },
    ['a', 'c'],
  ]);
  await c.router.close();
  const answers = await Promise.all(['1', '2', '3', '4'].map((body) => edge.call({ method: 'POST', body })));
  expect(answers.map(({ id, body }) => id + body)).toEqual(['a1', 'a2', 'a3', 'a4']);
});

test('a request that a gear could not give to its app goes to another with its body, and is refused if there is none', async () => {
  const [a, b] = [await gear('a'), await gear('b')];
  const edge = await edgeOver([a, b]);
  const bodies = ['', 'x', 'y'.repeat(60_000), 'z'];
  await b.route({ mode: 'hold', targets: [], hold_ms: 20 });
  const answers = await Promise.all(
    [...bodies, ...bodies.toReversed()].map((body) => edge.call({ method: 'POST', body })),
  );
  expect(answers.map(({ id, body }) => id + body)).toEqual(
    [...bodies, ...bodies.toReversed()].map((body) => `a${body}`),
  );

  await Promise.all([a, b].map(({ route }) => route({ mode: 'closed' })));
  const { status, headers } = await send({ port: edge.port, headers: { Host: 'shop.test' } });
  expect([status, Object.keys(headers).filter((name) => name.startsWith('gear-'))]).toEqual([503, []]);
});

test('the edge learns from any gear which are out of rotation, and an older list does not undo that', async () => {
  const [a, b] = [await gear('a'), await gear('b')];
  const edge = await edgeOver([a, b]);
  await a.route({ rotation: { stamp: [2, 1], out: ['b'] } });
  await edge.sound();
  edge.route({ stamp: [1, 9], out: [] });
  expect(await edge.spread()).toEqual(['a']);
  edge.route({ stamp: [3, 1], out: ['a'] });
  await edge.sound();
  expect(await edge.spread()).toEqual(['b']);
});

test('a gear whose app refuses connections says so, even with no agent to change its route', async () => {
  const [a, b] = [await gear('a'), await gear('b')];
  const edge = await edgeOver([a, b]);
  const { port } = b.app.address();
  b.app.close();
  const waiting = send({ port: b.address.port });
  await expect.poll(edge.sound).toEqual({ a: 'serving', b: 'idle' });
  b.app.listen(port, '127.0.0.1');
  await waiting;
  expect(await edge.sound()).toEqual({ a: 'serving', b: 'serving' });
});

test("the app sees the edge's word on the client, which no client can forge, and never the edge's key", async () => {
  const a = await gear('a');
  const edge = await edgeOver([a]);
  const forged = { 'X-Real-IP': '203.0.113.9', 'Gear-Probe': 'key' };
  const { headers } = await edge.call({
    headers: { ...forged, 'Gear-Edge': 'key' },
    localAddress: '127.0.0.7',
  });
  expect(headers).toMatchObject({
    host: 'shop.test',
    'x-real-ip': '127.0.0.7',
    'x-forwarded-for': '127.0.0.7',
    'x-forwarded-port': String(edge.port),
  });
  expect(Object.keys(headers).filter((name) => name.startsWith('gear-'))).toEqual([]);

  const direct = (more) => send({ port: a.address.port, headers: { 'X-Real-IP': '203.0.113.9', ...more } });
  expect(JSON.parse((await direct({})).body).headers['x-real-ip']).toBe('127.0.0.1');
  expect([
    (await direct({ 'Gear-Edge': 'other' })).status,
    (await direct({ 'Gear-Probe': 'other' })).status,
  ]).toEqual([503, 403]);
  await a.route({ key: 'another app' });
  expect(await edge.sound()).toEqual({ a: 'unreachable' });
});

test('a WebSocket passes through both routers', async () => {
  const edge = await edgeOver([await gear('a')]);
  const socket = new WebSocket(`ws://127.0.0.1:${edge.port}`, { headers: { Host: 'shop.test' } });
  expect(String((await once(socket, 'message'))[0])).toBe('a');
  socket.close();
  await once(socket, 'close');
});

test("an edge's successor knows which gears serve and which are out of rotation before it has asked any", async () => {
  const [a, b, c] = [await gear('a'), await gear('b'), await gear('c')];
  const edge = await edgeOver([a, b, c]);
  await a.route({ rotation: { stamp: [2, 1], out: ['a'] } });
  await b.route({ mode: 'hold', targets: [] });
  await edge.sound();
  const successor = new Router();
  onTestFinished(() => successor.close());
  await successor.inherit(edge.router.bequeath(), {});
  expect([1, 2, 3].map(() => successor.table.poolOf('shop').pick([]).id)).toEqual(['c', 'c', 'c']);
});

test('a gear lists who is out of rotation only for an edge that does not know', async () => {
  const a = await gear('a');
  await a.route({ rotation: { stamp: [2, 1], out: ['b'] } });
  const told = async (known?) =>
    Object(await probe({ id: 'a', address: a.address }, 'key', known)).rotation.out;
  expect([await told(), await told([1, 9]), await told([2, 1])]).toEqual([['b'], ['b'], []]);
});

test("POSTs do not use up an edge's ports", async () => {
  const a = await gear('a');
  const edge = await edgeOver([a]);
  const gearPort = `:${a.address.port.toString(16).toUpperCase().padStart(4, '0')}`;
  const towardsGear = () =>
    readFileSync('/proc/net/tcp', 'utf8')
      .split('\n')
      .filter((row) => row.trim().split(/\s+/)[2]?.endsWith(gearPort)).length;
  const before = towardsGear();
  await edge.spread();
  expect(towardsGear() - before).toBeLessThan(6);
});
