import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { connect, createServer as createTcpServer } from 'node:net';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { Router } from '../../src/router/router.ts';
import { allocateAddress } from '../../src/supervise/address.ts';
import { send } from '../../tools/http.ts';

const headers = { Host: 'app.test' };

async function targetFor(server, id = 'a') {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections?.());
  return { id, address: { host: '127.0.0.1', port: server.address().port } };
}

async function behindRouter(handler) {
  const server = typeof handler === 'function' ? createServer(handler) : handler;
  const target = await targetFor(server);
  const router = new Router();
  const route = (changes) =>
    router.table.set({
      app: 'app',
      hosts: ['app.test'],
      mode: 'serve',
      targets: [target],
      hold_ms: 60_000,
      ...changes,
    });
  route({});
  const { port } = await router.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(async () => {
    for (const id of ['a', 'b']) await router.traffic.drain(id, 0, 'urgent');
    await router.close();
  });
  return {
    router,
    route,
    server,
    target,
    port,
    call: (options = {}) => send({ port, ...options, headers: { ...headers, ...options.headers } }),
    open: (options = {}) =>
      request({ host: '127.0.0.1', port, headers, agent: false, ...options }).on('error', () => {}),
    raw: (bytes) => {
      const socket = connect(port, '127.0.0.1');
      socket.write(bytes);
      return text(socket);
    },
  };
}

const echo = async (request, response) => {
  const { method, url, headers } = request;
  response.end(JSON.stringify({ method, url, headers, body: await text(request) }));
};

test('hop-by-hop headers stop at the router, and forwarding headers cannot be forged', async () => {
  const { call, port } = await behindRouter(echo);
  const { body } = await call({
    path: '/a%20b//c?q=%2F',
    headers: {
      Connection: 'X-Private, Host, X-Forwarded-For',
      'X-Private': '1',
      'Keep-Alive': 'timeout=1',
      TE: 'trailers',
      'Proxy-Authorization': 'Basic eA==',
      'X-Forwarded-For': '198.51.100.7',
      'X-Forwarded-Proto': 'https',
      'X-Forwarded-Host': 'evil.test',
      'X-Real-IP': '198.51.100.7',
      Forwarded: 'for=198.51.100.7',
      'X-Kept': 'caf\xe9',
    },
  });
  expect(JSON.parse(body)).toMatchObject({ url: '/a%20b//c?q=%2F' });
  expect(JSON.parse(body).headers).toEqual({
    host: 'app.test',
    connection: 'keep-alive',
    'x-kept': 'caf\xe9',
    'x-forwarded-for': '198.51.100.7, 127.0.0.1',
    'x-forwarded-host': 'app.test',
    'x-forwarded-proto': 'http',
    'x-forwarded-port': String(port),
    'x-real-ip': '127.0.0.1',
    'x-client-ip': '127.0.0.1',
  });
});

test('a response keeps its status text, repeated Set-Cookie and trailers, and loses hop-by-hop headers', async () => {
  const { raw } = await behindRouter((_, response) => {
    response.writeHead(418, 'Short and stout', [
      'Set-Cookie',
      'a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT',
      'Set-Cookie',
      'b=2',
      'Connection',
      'X-Hop',
      'X-Hop',
      '1',
      'Trailer',
      'X-Sum',
    ]);
    response.write('tea');
    response.addTrailers({ 'X-Sum': '3' });
    response.end();
  });
  const answer = await raw('GET / HTTP/1.1\r\nHost: app.test\r\nConnection: close\r\n\r\n');
  expect(answer).toMatch(
    /^HTTP\/1.1 418 Short and stout\r\nSet-Cookie: a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT\r\nSet-Cookie: b=2\r\n/,
  );
  expect(answer).toMatch(/tea\r\n0\r\nX-Sum: 3\r\n\r\n$/);
  expect(answer).not.toContain('X-Hop');
  expect(await raw('GET / HTTP/1.0\r\nHost: app.test\r\n\r\n')).toMatch(/^HTTP\/1.1 418.*\r\n\r\ntea$/s);
});

test('bodies keep their framing, whatever the method and whatever Connection names', async () => {
  const { raw } = await behindRouter(echo);
  const seen = async (head, body = '') =>
    JSON.parse(/\{.*\}/.exec(await raw(`${head}\r\nHost: app.test\r\nConnection: close\r\n\r\n${body}`))[0]);
  const smuggled = 'GET /second HTTP/1.1\r\nHost: x\r\n\r\n';
  expect(
    await seen(
      `GET / HTTP/1.1\r\nConnection: Content-Length\r\nContent-Length: ${smuggled.length}`,
      smuggled,
    ),
  ).toMatchObject({ body: smuggled });
  expect(await seen('DELETE / HTTP/1.1\r\nTransfer-Encoding: chunked', '2\r\nhi\r\n0\r\n\r\n')).toMatchObject(
    { body: 'hi' },
  );
  expect(await seen('POST / HTTP/1.1')).toMatchObject({ headers: { 'content-length': '0' } });
  expect(await seen('PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2', 'hi')).toMatchObject({
    body: 'hi',
  });
  expect(await seen('GET http://app.test/whole?url HTTP/1.1')).toMatchObject({ url: '/whole?url' });
  expect(
    await seen('POST / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 2', 'hi'),
  ).toMatchObject({ body: 'hi' });
});

test('HEAD, 204, 304 and pipelined requests are answered in order', async () => {
  const { raw } = await behindRouter((request, response) =>
    response.writeHead(Number(request.url.slice(1)), { 'Content-Length': 2 }).end('hi'),
  );
  const line = (method, status, last = '') =>
    `${method} /${status} HTTP/1.1\r\nHost: app.test\r\n${last}\r\n`;
  const answers = await raw(
    line('HEAD', 200) + line('GET', 304) + line('POST', 201) + line('GET', 204, 'Connection: close\r\n'),
  );
  expect(answers.match(/HTTP\/1.1 \d+|hi/g)).toEqual([
    'HTTP/1.1 200',
    'HTTP/1.1 304',
    'HTTP/1.1 201',
    'hi',
    'HTTP/1.1 204',
  ]);
});

test('heads and bytes flow at once, in both directions', async () => {
  const { open } = await behindRouter((request, response) => {
    response.flushHeaders();
    request.pipe(response);
  });
  const upload = open({ method: 'POST' });
  upload.flushHeaders();
  const [response] = await once(upload, 'response');
  for (const word of ['one', 'two']) {
    upload.write(word);
    expect(String(await once(response, 'data'))).toBe(word);
  }
});

/** Writes up to 256 MB. `stalled` resolves with how much had gone when the stream first stayed full. */
function flood(stream) {
  const chunk = randomBytes(1 << 20);
  const hash = createHash('sha1');
  let stall;
  const stalled = new Promise((resolve) => (stall = resolve));
  const done = (async () => {
    for (let written = 1; written <= 256; written++) {
      hash.update(chunk);
      const timer = setTimeout(() => stall(written), 300);
      if (!stream.write(chunk)) await once(stream, 'drain');
      clearTimeout(timer);
    }
    stream.end();
    stall(256);
    return hash.digest('hex');
  })();
  return { stalled, done };
}

async function digest(stream) {
  const hash = createHash('sha1');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}

test('a slow reader holds the app back, and gets every byte', async () => {
  const { open, server } = await behindRouter(() => {});
  const download = open().end();
  const sending = flood((await once(server, 'request'))[1]);
  const [response] = await once(download, 'response');
  expect(await sending.stalled).toBeLessThan(100);
  expect(await digest(response)).toBe(await sending.done);
});

test('a slow app holds an upload back, and gets every byte', async () => {
  const { open, server } = await behindRouter(() => {});
  const sending = flood(open({ method: 'PUT' }));
  const [upload] = await once(server, 'request');
  expect(await sending.stalled).toBeLessThan(100);
  expect(await digest(upload)).toBe(await sending.done);
});

test.for(['first on its connection', 'behind a plain request'])(
  'an upload that waits for its app is held back, also when it comes %s with much of its body',
  async (place) => {
    const { port, route, server } = await behindRouter(() => {});
    const socket = connect(port, '127.0.0.1');
    onTestFinished(() => void socket.destroy());
    let first;
    if (place === 'behind a plain request') {
      socket.write('GET / HTTP/1.1\r\nHost: app.test\r\n\r\n');
      [, first] = await once(server, 'request');
    }
    route({ mode: 'hold', targets: [] });
    const start = 'x'.repeat(100_000);
    const head = `PUT / HTTP/1.1\r\nHost: app.test\r\nContent-Length: ${start.length + (256 << 20)}\r\n\r\n`;
    await new Promise((resolve) => socket.write(head + start, resolve));
    if (first) {
      first.end();
      await once(socket, 'data');
    }
    // Not ended, since a client that stops sending has left.
    const body = new PassThrough();
    body.pipe(socket, { end: false });
    expect(await flood(body).stalled).toBeLessThan(100);
    route({});
    const [upload] = await once(server, 'request');
    await once(upload.resume(), 'end');
  },
);

test.for(['GET', 'POST'])(
  'a client that abandons a %s closes the connection to the app, and is no longer counted',
  async (method) => {
    const { open, server, router } = await behindRouter(() => {});
    const client = open({ method }).end();
    const [, response] = await once(server, 'request');
    expect(router.traffic.idle).toBe(false);
    client.destroy();
    await once(response, 'close');
    expect(router.traffic.idle).toBe(true);
  },
);

test('a client that abandons pipelined requests leaves none counted', async () => {
  let arrived = 0;
  const { port, router } = await behindRouter(() => arrived++);
  const socket = connect(port, '127.0.0.1');
  socket.write(
    'GET / HTTP/1.1\r\nHost: app.test\r\n\r\nPOST / HTTP/1.1\r\nHost: app.test\r\nContent-Length: 1\r\n\r\nx'.repeat(
      2,
    ),
  );
  await expect.poll(() => arrived).toBeGreaterThan(0);
  socket.destroy();
  await expect.poll(() => router.traffic.idle).toBe(true);
});

test('an app that dies mid-response never looks like a whole response', async () => {
  const { call } = await behindRouter((_, response) => response.write('half', () => response.destroy()));
  await expect(call()).rejects.toThrow(/aborted|hang up/);
});

test('an answer that comes before the upload has ended reaches the client', async () => {
  const { call } = await behindRouter((_, response) => response.writeHead(413).end('too big'));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  expect(await call({ method: 'POST', body: Buffer.alloc(32 << 20), agent })).toMatchObject({
    status: 413,
    body: 'too big',
  });
});

test('an app that closes each idle connection just as a request arrives causes no 502, and runs nothing twice', async () => {
  const ran = [];
  const used = new WeakSet();
  const { call } = await behindRouter((request, response) => {
    if (used.has(request.socket)) return request.socket.destroy();
    used.add(request.socket);
    ran.push(request.url);
    request.resume().on('end', () => response.end());
  });
  const sent = ['GET', 'GET', 'GET', 'POST', 'GET', 'PUT', 'GET', 'DELETE', 'POST'].map((method, index) => ({
    method,
    path: `/${index}`,
  }));
  for (const options of sent) expect((await call(options)).status).toBe(200);
  expect(ran).toEqual(sent.map(({ path }) => path));
});

test('connections to the app are reused for requests that are safe to repeat', async () => {
  const ports = new Set();
  const { call } = await behindRouter((request, response) =>
    response.end(String(ports.add(request.socket.remotePort).size)),
  );
  for (let turn = 0; turn < 20; turn++) await call();
  expect(ports.size).toBeLessThan(20);
});

test('a POST that may have run is never sent again, not even to the standby', async () => {
  let runs = 0;
  const crash = (request) => {
    runs++;
    request.socket.destroy();
  };
  const { call, route, target } = await behindRouter(crash);
  route({ targets: [target, await targetFor(createServer(crash), 'b')] });
  expect([(await call({ method: 'POST', body: 'pay' })).status, runs]).toEqual([502, 1]);
});

test('a request that a dead target refuses goes to the standby, body and all', async () => {
  const { call, route, target } = await behindRouter(echo);
  route({ targets: [{ id: 'dead', address: await allocateAddress() }, target] });
  expect(JSON.parse((await call({ method: 'POST', body: 'pay' })).body).body).toBe('pay');
  expect((await call()).status).toBe(200);
});

test('held requests are released by a route, and refused once they have waited too long', async () => {
  const { call, open, route } = await behindRouter(echo);
  route({ mode: 'hold', targets: [] });
  const held = open({ method: 'POST', headers: { ...headers, Expect: '100-continue' } });
  await once(held, 'continue');
  held.end('kept');
  route({});
  expect(JSON.parse(await text((await once(held, 'response'))[0])).body).toBe('kept');
  route({ mode: 'hold', targets: [], hold_ms: 20 });
  expect(await call()).toMatchObject({ status: 503, headers: { 'retry-after': '5' } });
});

test.for([
  'not HTTP at all\r\n\r\n',
  'HTTP/1.1 099 Low\r\n\r\n',
  'HTTP/1.1 101 Unasked\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n',
  '',
])('an app that answers %j gets its client a 502', async (answer) => {
  const { call } = await behindRouter(
    createTcpServer((socket) => socket.on('error', () => {}).once('data', () => socket.end(answer))),
  );
  expect((await call()).status).toBe(502);
});

test('WebSockets carry their subprotocol, large messages and close code, and a refusal is passed on', async () => {
  const { server, port, router } = await behindRouter(echo);
  const verifyClient = ({ req }, done) => done(req.url === '/chat', 403);
  new WebSocketServer({ server, verifyClient }).on('connection', (socket, request) => {
    socket.send(request.headers['x-forwarded-for']);
    socket.on('message', (message) => socket.send(message, () => socket.close(4001)));
  });
  const socket = new WebSocket(`ws://127.0.0.1:${port}/chat`, 'v2', { headers });
  expect([String((await once(socket, 'message'))[0]), socket.protocol]).toEqual(['127.0.0.1', 'v2']);
  const message = randomBytes(8 << 20);
  socket.send(message);
  const [[echoed], [code]] = await Promise.all([once(socket, 'message'), once(socket, 'close')]);
  expect([message.equals(echoed), code]).toEqual([true, 4001]);
  await expect(once(new WebSocket(`ws://127.0.0.1:${port}/other`, { headers }), 'open')).rejects.toThrow(
    '403',
  );
  await expect(once(new WebSocket(`ws://127.0.0.1:${port}/chat`), 'open')).rejects.toThrow('404');
  await expect.poll(() => router.traffic.idle).toBe(true);
});

test('a target that is back in rotation is not cut by the deadline of its earlier drain', async () => {
  const { call, route, router, server } = await behindRouter(() => {});
  const slow = call();
  const [, response] = await once(server, 'request');
  route({ mode: 'hold', targets: [] });
  const drained = router.traffic.drain('a', 1, 'final');
  route({});
  expect(await drained).toBe(0);
  response.end('whole');
  expect((await slow).body).toBe('whole');
});

test.for(['at once', 'later'])(
  'header bytes outside ASCII pass unchanged, with a body that comes %s',
  async (when) => {
    const name = Buffer.from('résumé €').toString('latin1');
    const { raw } = await behindRouter(
      createTcpServer((socket) =>
        socket.once('data', (request) => {
          const seen = /X-Name: (.*)\r/.exec(request.toString('latin1'))[1];
          const head = `HTTP/1.1 200 OK\nContent-Length: 2\nContent-Disposition: ${seen}\nLocation: /${name}\n\n`;
          socket.write(head + (when === 'at once' ? 'hi' : ''), 'latin1');
          setTimeout(() => socket.end(when === 'later' ? 'hi' : ''), 50);
        }),
      ),
    );
    const answer = await raw(
      'POST / HTTP/1.1\r\nHost: app.test\r\nX-Name: résumé €\r\nConnection: close\r\nContent-Length: 1\r\n\r\nx',
    );
    expect(answer).toMatch(/Content-Disposition: résumé €\r\nLocation: \/résumé €\r\n.*\r\n\r\nhi$/s);
  },
);

test('an app that refuses an upload and closes the connection still gets its answer through', async () => {
  const refuse = (socket) =>
    socket
      .on('error', () => {})
      .once('data', () =>
        socket.write('HTTP/1.1 413 No\r\nContent-Length: 0\r\n\r\n', () => socket.destroy()),
      );
  const { call } = await behindRouter(createTcpServer(refuse));
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const body = Buffer.alloc(16 << 20);
  for (let turn = 0; turn < 10; turn++)
    expect((await call({ method: 'POST', body, agent })).status).toBe(413);
});

test('a GET that kills its target is not tried on the standby', async () => {
  const { call, route, server, target } = await behindRouter((request, response) =>
    request.url === '/poison' ? server.close().closeAllConnections() : response.end(),
  );
  route({ targets: [target, await targetFor(createServer(echo), 'b')] });
  await call();
  expect((await call({ path: '/poison' })).status).toBe(502);
});

test('an upgrade that the client gives up on is no longer counted', async () => {
  const { open, server, router } = await behindRouter(() => {});
  const client = open({ headers: { ...headers, Connection: 'Upgrade', Upgrade: 'websocket' } }).end();
  await once(server, 'request');
  client.destroy();
  await expect.poll(() => router.traffic.idle).toBe(true);
});

test('an idle connection to the app is closed, so a single-threaded server is free for the next', async () => {
  const { call, server } = await behindRouter(echo);
  server.keepAliveTimeout = 0;
  const connected = once(server, 'connection');
  await call();
  const [socket] = await connected;
  await expect.poll(() => socket.destroyed).toBe(true);
});

const whole = (body) => `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
const FORGED = whole('forged');

test.for([
  ['a second answer with the first', 'GET', whole('one') + FORGED, ''],
  ['a body for HEAD, late', 'HEAD', 'HTTP/1.1 200 OK\r\n\r\n', FORGED],
  ['a body for 304, late', 'GET', `HTTP/1.1 304 Same\r\nContent-Length: ${FORGED.length}\r\n\r\n`, FORGED],
  ['chunks for 204, late', 'GET', 'HTTP/1.1 204 None\r\nTransfer-Encoding: chunked\r\n\r\n', FORGED],
  [
    'two lengths',
    'GET',
    'HTTP/1.1 200 OK\r\nContent-Length: 99\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
    FORGED,
  ],
  ['more than its length, late', 'GET', whole('one'), ' and more\r\n'],
])("an app that sends %s does not touch the next client's answer", async ([, method, first, late]) => {
  const answer = (socket) => {
    let owed = '';
    socket
      .on('error', () => {})
      .on('data', (request) => {
        socket.write(owed + (request.includes('/odd') ? first : whole('mine')));
        owed = late;
      });
  };
  const { call } = await behindRouter(createTcpServer(answer));
  expect((await call({ method, path: '/odd' })).status).toBeLessThan(400);
  expect(await call()).toMatchObject({ status: 200, body: 'mine' });
});

test('bytes that an app sends on an idle connection end it', async () => {
  const app = createTcpServer((socket) => socket.on('data', () => socket.write(whole('mine'))));
  const { call } = await behindRouter(app);
  const [[socket]] = await Promise.all([once(app, 'connection'), call()]);
  await new Promise((resolve) => socket.on('error', () => {}).write(FORGED, resolve));
  expect((await call()).body).toBe('mine');
});

test('interim answers are skipped, and a body that ends with its connection is whole unless that is reset', async () => {
  const app = createTcpServer((socket) =>
    socket.once('data', () =>
      socket.write('HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.0 200 OK\r\n\r\nall'),
    ),
  );
  const { open } = await behindRouter(app);
  const until = async (end) => {
    const [[socket], [response]] = await Promise.all([
      once(app, 'connection'),
      once(open().end(), 'response'),
    ]);
    socket[end]();
    return text(response);
  };
  expect(await until('end')).toBe('all');
  await expect(until('resetAndDestroy')).rejects.toThrow('aborted');
});

test('an answer to HEAD may announce trailers', async () => {
  const head = 'HTTP/1.1 200 OK\r\nTrailer: X-Sum\r\nTransfer-Encoding: chunked\r\n\r\n';
  const { call } = await behindRouter(
    createTcpServer((socket) => socket.once('data', () => socket.end(head))),
  );
  expect((await call({ method: 'HEAD' })).status).toBe(200);
});

test('a request gets the same bytes through, and back, in the plain lane as through node:http', async () => {
  const ANSWERS = [
    '200 OK\r\nContent-Length: 2\r\n\r\nhi',
    '200 \r\ndate: today\r\nTransfer-Encoding: chunked\r\nTrailer: T\r\n\r\n2\r\n\xe9\xff\r\n0\r\nT: 1\r\n\r\n',
    '404 Not here\r\nX: \xe9\r\nConnection: close\r\n\r\nup to the end',
    '204 None\r\n\r\n',
    '304 Same\r\nContent-Length: 9\r\n\r\n',
    'no status\r\n\r\n',
  ];
  let [answer, seen] = ['', ''];
  const app = createTcpServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', (bytes) => {
        seen = bytes.toString('latin1');
        socket.end(`HTTP/1.1 ${answer}`, 'latin1');
      }),
  );
  const { port } = await behindRouter(app);
  // The second request ends the exchange. It is for no app, and comes once the first has been answered.
  const exchange = async (bytes) => {
    seen = '';
    const socket = connect(port, '127.0.0.1')
      .setEncoding('latin1')
      .on('error', () => {});
    let answers = '';
    socket.on('data', (more) => (answers += more)).write(bytes, 'latin1');
    socket.once('data', () => socket.write('GET / HTTP/1.1\r\nHost: none\r\nConnection: close\r\n\r\n'));
    await new Promise((resolve) => socket.once('close', resolve));
    return [seen, answers.replace(/^Date: .* GMT/gm, 'Date: now')];
  };
  const visible = fc.string({ unit: 'grapheme-ascii' });
  const name = fc.constantFrom(
    'Accept',
    'x_y',
    'X-Forwarded-For',
    'Host',
    'TE',
    'Gear-Edge',
    'a b',
    'Cookie',
  );
  const line = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(name, visible).map(([key, value]) => `${key}: ${value}`) },
    {
      weight: 1,
      arbitrary: fc.constantFrom(
        'Connection: Keep-Alive',
        'Content-Length: 0',
        'A: \xe9',
        'A:b',
        'A: a\nB: b',
      ),
    },
  );
  const request = fc
    .tuple(fc.constantFrom('GET', 'HEAD'), visible, fc.array(line, { maxLength: 3 }))
    .map(([method, path, lines]) =>
      [`${method} /${path} HTTP/1.1`, 'Host: app.test', ...lines, '\r\n'].join('\r\n'),
    );
  await fc.assert(
    fc.asyncProperty(request, fc.constantFrom(...ANSWERS), async (bytes, chosen) => {
      answer = chosen;
      // node:http passes over an empty line before a request, and the plain lane does not take one.
      expect(await exchange(bytes)).toEqual(await exchange(`\r\n${bytes}`));
    }),
    { seed: 1, numRuns: 400 },
  );
});

test('a connection goes on, in order, from plain requests to one with a body that was sent behind them', async () => {
  const { promise: arrived, resolve: arrive } = deferred();
  const { promise: released, resolve: release } = deferred();
  const { port } = await behindRouter(async (request, response) => {
    if (request.url === '/first') {
      arrive();
      await released;
    }
    response.end(`<${request.url} ${(await text(request)).length}>`);
  });
  const socket = connect(port, '127.0.0.1');
  socket.write('GET /first HTTP/1.1\r\nHost: app.test\r\n\r\n');
  await arrived;
  socket.write(
    `POST /second HTTP/1.1\r\nHost: app.test\r\nContent-Length: 300000\r\n\r\n${'x'.repeat(300_000)}`,
  );
  socket.write('GET /third HTTP/1.1\r\nHost: app.test\r\nConnection: close\r\n\r\n');
  setImmediate(() => setImmediate(() => release()));
  expect((await text(socket)).match(/<.*?>/g)).toEqual(['</first 0>', '</second 300000>', '</third 0>']);
});

function deferred() {
  let resolve;
  return { promise: new Promise((done) => (resolve = done)), resolve };
}
