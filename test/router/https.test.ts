import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { constants } from 'node:http2';
import { request as requestSecurely } from 'node:https';
import { connect } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { DEFAULT_LIMITS } from '../../src/protocol/limits.ts';
import { Router } from '../../src/router/router.ts';
import { allocateAddress } from '../../src/supervise/address.ts';
import { send } from '../../tools/http.ts';
import { answerOf, issue, openHttp2, openTls, ROOT, sendSecurely, servedSerial } from './secure.ts';

const HOST = 'a.shop.test';
const wildcard = await issue(['*.shop.test']);
const certificate = { app: 'app', hosts: [HOST], chain: wildcard.chain, key: wildcard.key };
const anyPort = { host: '127.0.0.1', port: 0 };

async function behindRouter(handler, limits = {}) {
  const server = createServer({ maxHeaderSize: 1 << 20 }, handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const targets = [{ id: 'a', address: { host: '127.0.0.1', port: server.address().port } }];
  const usual = { app: 'app', hosts: [HOST], mode: 'serve', targets, hold_ms: 60_000 };
  const router = new Router();
  const { port, https } = await router.configure({
    listen: anyPort,
    https: { listen: anyPort },
    routes: [usual],
    credentials: { certificates: [certificate], challenges: [] },
    limits: { ...DEFAULT_LIMITS, ...limits },
  });
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await router.traffic.drain('a', 0, 'urgent');
    await router.close();
  });
  return {
    router,
    server,
    port,
    secure: https.port,
    route: (changes = {}) => router.table.set({ ...usual, ...changes }),
    plain: (path = '/', headers = {}) => send({ port, path, headers: { Host: HOST, ...headers } }),
    http2: () => openHttp2(https.port, HOST),
    inFlight: () => router.table.counts()[0].in_flight,
  };
}

const echo = async (request, response) => {
  const { method, url, headers, httpVersion } = request;
  const body = await buffer(request).catch(() => '');
  response.end(JSON.stringify({ method, url, headers, httpVersion, sum: sumOf(body) }));
};
const sumOf = (bytes) => createHash('sha256').update(bytes).digest('hex');
const closed = (socket) => new Promise((resolve) => socket.on('error', () => {}).once('close', resolve));

test('over HTTP/2 and HTTP/1.1 alike, the app gets HTTP/1.1, the whole upload, and is told of HTTPS', async () => {
  const { secure, http2 } = await behindRouter(echo);
  const body = randomBytes(3 << 20);
  const forged = { 'x-forwarded-proto': 'http', 'x-forwarded-port': '1' };
  const post = { ':method': 'POST', ':path': '/a?b', cookie: ['a=1', 'b=2'], ...forged };
  const answers = await Promise.all([
    http2().ask(post, body),
    http2().ask({ ...post, 'content-length': body.length, expect: '100-continue' }, body),
    sendSecurely(secure, HOST, {
      method: 'POST',
      path: '/a?b',
      body,
      headers: { Cookie: 'a=1; b=2', ...forged },
    }),
  ]);
  for (const answer of answers)
    expect(JSON.parse(answer.body)).toMatchObject({
      httpVersion: '1.1',
      url: '/a?b',
      sum: sumOf(body),
      headers: {
        host: HOST,
        cookie: 'a=1; b=2',
        'x-forwarded-proto': 'https',
        'x-forwarded-port': String(secure),
        'x-real-ip': '127.0.0.1',
      },
    });
});

test('an HTTP/2 answer keeps its cookies, trailers and bytes, whatever HTTP/1 allowed the app', async () => {
  const big = randomBytes(2 << 20).toString('hex');
  const { http2 } = await behindRouter((request, response) => {
    const status = Number(request.url.slice(1));
    if (status) return response.writeHead(status, { 'Content-Length': 2 }).end('no');
    response.writeHead(200, [
      ['Set-Cookie', 'a=1'],
      ['Set-Cookie', 'b=2'],
      ['ETag', '"a"'],
      ['ETag', '"b"'],
      ['X-Name', 'caf\xe9'],
      ['HTTP2-Settings', 'x'],
      ['Trailer', 'X-Sum'],
    ]);
    response.write(Buffer.from(big));
    response.addTrailers({ 'X-Sum': '3', Upgrade: 'x' });
    response.end();
  });
  const client = http2();
  const { headers, body, trailers } = await client.ask();
  expect(headers).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], etag: '"a", "b"', 'x-name': 'caf\xe9' });
  expect([body === big, trailers['x-sum']]).toEqual([true, '3']);
  for (const status of [204, 205, 304])
    expect(await client.ask({ ':path': `/${status}` })).toMatchObject({ status, body: '' });
  expect(await client.ask({ ':path': '/999' })).toMatchObject({ status: 502 });
  expect(await client.ask({ ':method': 'HEAD', ':path': '/200' })).toMatchObject({
    headers: { 'content-length': '2' },
    body: '',
  });
});

test('over HTTP/2, an answer or an upload that is cut never passes for a whole one', async () => {
  const uploads = [];
  const { http2, inFlight } = await behindRouter((request, response) => {
    if (request.method === 'GET') return response.write('half', () => response.destroy());
    const upload = { outcome: 'under way' };
    uploads.push(upload);
    text(request).then(
      () => (upload.outcome = 'whole'),
      () => (upload.outcome = 'cut'),
    );
  });
  const client = http2();
  await expect(client.ask()).rejects.toThrow('NGHTTP2_INTERNAL_ERROR');
  for (const leave of [(stream) => stream.destroy(), () => client.destroy()]) {
    const stream = client.request({ ':method': 'POST' }).on('error', () => {});
    stream.write('half');
    await expect.poll(() => uploads.length).toBe(1);
    leave(stream);
    await expect.poll(() => uploads[0].outcome).toBe('cut');
    uploads.pop();
  }
  await expect.poll(inFlight).toBe(0);
});

test('over HTTP/2, requests are held, a POST is never repeated, and a drain waits for requests and cuts streams', async () => {
  const seen = [];
  let finish;
  const { router, route, http2, inFlight } = await behindRouter((request, response) => {
    seen.push(request.url);
    if (request.url === '/dies') request.socket.destroy();
    else if (request.url === '/slow') finish = () => response.end('done');
    else if (request.url === '/events')
      response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write('data: 1\n\n');
    else void echo(request, response);
  });
  const client = http2();
  route({ mode: 'hold', targets: [] });
  const body = randomBytes(1 << 20);
  const held = client.ask({ ':method': 'POST', ':path': '/held' }, body);
  await expect.poll(inFlight).toBe(1);
  route();
  expect(JSON.parse((await held).body).sum).toBe(sumOf(body));
  expect((await client.ask({ ':method': 'POST', ':path': '/dies' })).status).toBe(502);
  expect(seen).toEqual(['/held', '/dies']);

  const events = client.request({ ':path': '/events' });
  expect(String(await once(events, 'data'))).toBe('data: 1\n\n');
  const slow = client.ask({ ':path': '/slow' });
  await expect.poll(() => finish).toBeDefined();
  const [drained, cut] = [router.traffic.drain('a', 60_000, 'urgent'), closed(events)];
  finish();
  expect([(await slow).body, await drained]).toEqual(['done', 1]);
  await cut;
});

test('a retiring router sends GOAWAY, finishes the streams it has, and is then deserted', async () => {
  let finish;
  const { router, http2 } = await behindRouter((_, response) => (finish = () => response.end('done')));
  const [busy, idle] = [http2(), http2()];
  const [answer] = [busy.ask(), await once(idle, 'remoteSettings')];
  await expect.poll(() => finish).toBeDefined();
  const told = Promise.all([once(busy, 'goaway'), once(idle, 'goaway')]);
  const deserted = router.retire();
  expect((await told).map(([code]) => code)).toEqual([0, 0]);
  finish();
  expect((await answer).body).toBe('done');
  await deserted;
});

test("one app's certificate and connections never serve another app's domain", async () => {
  const { router, route, secure, http2 } = await behindRouter(echo);
  route({ app: 'other', hosts: ['b.shop.test'] });
  await expect(servedSerial(secure, 'b.shop.test')).rejects.toThrow(/handshake failure/);
  expect((await http2().ask({ ':authority': 'b.shop.test' })).status).toBe(421);
  expect((await sendSecurely(secure, HOST, { headers: { Host: 'b.shop.test' } })).status).toBe(421);
  expect(await servedSerial(secure, HOST.toUpperCase())).toBe(wildcard.serial);
  router.table.remove('app');
  route({ app: 'other' });
  await expect(servedSerial(secure, HOST)).rejects.toThrow(/handshake failure/);
});

test.for(['TLSv1.2', 'TLSv1.3'])('a client that resumes its %s session is served', async (maxVersion) => {
  const { secure } = await behindRouter(echo);
  const first = openTls(secure, HOST, { maxVersion }).resume();
  const [session] = await once(first, 'session');
  first.destroy();
  const second = openTls(secure, HOST, { maxVersion, session });
  await once(second, 'secureConnect');
  expect(second.isSessionReused()).toBe(true);
  second.write(`GET / HTTP/1.1\r\nHost: ${HOST}\r\nConnection: close\r\n\r\n`);
  expect(await text(second)).toMatch(/^HTTP\/1.1 200 /);
});

test('plain requests are redirected, but not a challenge, one that an edge took over TLS, or one at a gear port', async () => {
  const { router, route, plain, secure } = await behindRouter(echo);
  const address = { host: '127.0.0.1', port: (await allocateAddress()).port };
  const face = {
    redirect: true,
    hosts: [HOST, 'bare.test'],
    gear: { id: 'g', address, key: 'key', rotation: { stamp: [1, 0], out: [] } },
  };
  route(face);
  await router.ports.follow('app');
  const atGear = (headers = {}) => send({ port: address.port, headers: { Host: HOST, ...headers } });
  expect(await plain('//a%20b?c', { Host: 'A.shop.test.:80' })).toMatchObject({
    status: 308,
    headers: { location: `https://${HOST}:${secure}//a%20b?c` },
  });
  for (const headers of [
    { 'X-Forwarded-Proto': 'https' },
    { Forwarded: 'for=a;proto=https' },
    { Host: 'bare.test' },
  ])
    expect(JSON.parse((await plain('/', headers)).body).headers['x-forwarded-proto']).toBe('http');
  expect((await atGear()).status).toBe(200);

  router.keyring.replace({
    certificates: [certificate],
    challenges: [{ host: HOST, token: 't', answer: 't.k' }],
  });
  const maintenance = { message: '', page: '', retry_after: 9 };
  for (const state of [{ mode: 'closed' }, { maintenance }]) {
    route({ ...face, ...state });
    expect(await plain('/.well-known/acme-challenge/t')).toMatchObject({ status: 200, body: 't.k' });
    expect((await plain('/.well-known/acme-challenge/u')).status).toBe(308);
  }
  const page = await atGear({ 'gear-edge': 'key' });
  expect(page).toMatchObject({ status: 503, headers: { 'retry-after': '9' } });
  expect(page.headers).not.toHaveProperty('gear-undelivered');
  expect((await atGear({ 'gear-probe': 'key' })).status).toBe(200);
  expect(router.table.counts()).toMatchObject([
    { route: 'app', statuses: { '2xx': 6, '3xx': 3, '5xx': 1 }, in_flight: 0 },
  ]);
  expect(router.table.counts()[0].buckets.at(-1)).toEqual([30, 10]);
});

describe('limits', () => {
  // Each limit is short only in the test of that limit, so a slow machine trips no other.
  const drip = (socket, bytes) => {
    const timer = setInterval(() => socket.write(bytes), 20);
    return closed(socket.resume()).then(() => clearInterval(timer));
  };
  const never = { idle_ms: 3_600_000, head_ms: 3_600_000, stall_ms: 3_600_000, handshake_ms: 3_600_000 };

  test('a head that is too large gets 431 in every lane, and HTTP/2 announces its bounds', async () => {
    const { plain, secure, http2 } = await behindRouter(echo, { head_bytes: 2048, streams: 7 });
    const client = http2();
    for (const [size, status] of [
      [3000, 431],
      [1500, 200],
    ]) {
      const headers = { 'x-big': 'x'.repeat(size) };
      const answers = [
        await plain('/', headers),
        await sendSecurely(secure, HOST, { headers }),
        await client.ask(headers),
      ];
      expect(answers.map((answer) => answer.status)).toEqual([status, status, status]);
    }
    expect(client.remoteSettings).toMatchObject({ maxConcurrentStreams: 7, maxHeaderListSize: 8192 });
  });

  test('a handshake that is silent or drips is ended', async () => {
    const { secure } = await behindRouter(echo, { ...never, handshake_ms: 200 });
    const [silent, dripping] = [connect(secure, '127.0.0.1'), connect(secure, '127.0.0.1')];
    dripping.write(Buffer.from([22, 3, 1, 0x3f, 0]));
    await Promise.all([closed(silent.resume()), drip(dripping, 'x')]);
    expect(dripping.bytesWritten).toBeLessThan(0x3f00);
  });

  test('a head that is silent, stops or drips is ended, also after a request that was served', async () => {
    const { port, secure } = await behindRouter(echo, { ...never, head_ms: 500 });
    const get = `GET / HTTP/1.1\r\nHost: ${HOST}\r\n`;
    const ways = [() => connect(port, '127.0.0.1'), () => openTls(secure, HOST)];
    const ended = ways.flatMap((open) => [
      closed(open().resume()),
      ...[`${get}\r\n`, `${get}Content-Length: 1\r\n\r\nx`].flatMap((first) =>
        ['X: y\r\n', '\r\n', ''].map(async (more) => {
          const socket = open().on('error', () => {});
          socket.write(first);
          socket.once('data', () => more !== '\r\n' && socket.write(get));
          await Promise.race([once(socket, 'data'), closed(socket)]);
          if (!socket.destroyed) await (more ? drip(socket, more) : closed(socket));
        }),
      ),
    ]);
    const stopped = ways[0]();
    stopped.write(get);
    expect(await text(stopped)).toMatch(/^HTTP\/1.1 408 /);
    await Promise.all([...ended, once(openTls(secure, HOST, { ALPNProtocols: ['h2'] }).resume(), 'end')]);
  });

  test('an idle HTTP/2 connection is sent GOAWAY', async () => {
    const client = (await behindRouter(echo, { ...never, idle_ms: 200 })).http2();
    const told = once(client, 'goaway');
    expect((await client.ask()).status).toBe(200);
    expect((await told)[0]).toBe(constants.NGHTTP2_NO_ERROR);
  });

  test('a body or a reader that stands still is cut, and a slow upload, a held one, an event stream and a WebSocket are not', async () => {
    const streams = [];
    const { server, route, router, port, secure, http2 } = await behindRouter(
      (request, response) => {
        const flood = () => {
          while (response.write(Buffer.alloc(64 << 10)));
        };
        if (request.url === '/flood') response.on('drain', flood).emit('drain');
        else if (request.url !== '/events') void echo(request, response);
        else {
          streams.push(response.writeHead(200, { 'Content-Type': 'text/event-stream' }));
          response.flushHeaders();
        }
      },
      { ...never, stall_ms: 1000 },
    );
    new WebSocketServer({ server }).on('connection', (socket) =>
      socket.on('message', () => socket.send('here')),
    );
    const tls = { host: '127.0.0.1', port: secure, servername: HOST, ca: ROOT, headers: { Host: HOST } };
    const client = http2();
    const webSocket = new WebSocket(`wss://127.0.0.1:${secure}`, tls);
    onTestFinished(() => webSocket.terminate());
    await once(webSocket, 'open');
    const quiet = [client.ask({ ':path': '/events' }), sendSecurely(secure, HOST, { path: '/events' })];
    const slow = [client.request({ ':method': 'POST' }), requestSecurely({ ...tls, method: 'POST' })];
    const timer = setInterval(() => slow.map((upload) => upload.write('x')), 20);
    onTestFinished(() => clearInterval(timer));
    route({ app: 'held', hosts: ['held.test'], mode: 'hold', targets: [] });
    const held = send({ port, method: 'POST', body: Buffer.alloc(8 << 20), headers: { Host: 'held.test' } });
    await expect.poll(() => router.traffic.count('a')).toBe(5);

    const stalled = [() => connect(port, '127.0.0.1'), () => openTls(secure, HOST)].map((open) => {
      const [reader, sender] = [open().on('error', () => {}), open()];
      onTestFinished(() => void reader.destroy());
      reader.write(`GET /flood HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`);
      sender.write(`POST / HTTP/1.1\r\nHost: ${HOST}\r\nContent-Length: 9\r\n\r\nhalf`);
      return text(sender);
    });
    const [reader, sender] = [client.request({ ':path': '/flood' }), client.request({ ':method': 'POST' })];
    sender.write('half');
    await Promise.all([closed(reader), closed(sender)]);
    for (const answer of await Promise.all(stalled)) expect(answer).toMatch(/^HTTP\/1.1 408 /);
    await expect.poll(() => router.traffic.count('a')).toBe(5);

    clearInterval(timer);
    for (const response of streams) response.end('data: 1\n\n');
    route({ app: 'held', hosts: ['held.test'] });
    webSocket.send('?');
    const [[message], second, [first]] = await Promise.all([
      once(webSocket, 'message'),
      answerOf(slow[0].end()),
      once(slow[1].end(), 'response'),
    ]);
    expect([String(message), second.status, first.resume().statusCode, (await held).status]).toEqual([
      'here',
      200,
      200,
      200,
    ]);
    expect((await Promise.all(quiet)).map(({ body }) => body)).toEqual(['data: 1\n\n', 'data: 1\n\n']);
  });
});
