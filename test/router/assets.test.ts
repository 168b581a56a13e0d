import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import {
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  symlinkSync,
  truncateSync,
  utimesSync,
} from 'node:fs';
import { createServer, get } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { Router } from '../../src/router/router.ts';
import { send } from '../../tools/http.ts';
import { directoryWith } from '../support/temp.ts';
import { issue, openHttp2, sendSecurely } from './secure.ts';

const HOST = 'shop.test';
const { chain, key } = await issue([HOST]);
const anyPort = { host: '127.0.0.1', port: 0 };
const PAGE = 'the app';
const singlePage = (_, response) => response.setHeader('Content-Type', 'text/html').end(PAGE);

/** `files` are by deployment and path. `new` serves, and each deployment has /assets in dist/. */
async function behindRouter(files, handler = singlePage) {
  const root = directoryWith({ 'new/dist/new.js': 'new', ...files });
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const kept = (deployment, url = '/assets', dir = 'dist') => ({
    deployment,
    repo: join(root, deployment),
    paths: [{ url, dir }],
  });
  const running = (deployment) => [
    { id: 'a', address: { host: '127.0.0.1', port: server.address().port }, deployment },
  ];
  const usual = {
    app: 'app',
    hosts: [HOST],
    mode: 'serve',
    targets: running('new'),
    hold_ms: 60_000,
    assets: ['new', 'old', 'older'].map((id) => kept(id)),
  };
  const router = new Router();
  const { port, https } = await router.configure({
    listen: anyPort,
    https: { listen: anyPort },
    routes: [usual],
    credentials: { certificates: [{ app: 'app', hosts: [HOST], chain, key }], challenges: [] },
  });
  const openFiles = () =>
    readdirSync('/proc/self/fd').filter((fd) => {
      try {
        return readlinkSync(`/proc/self/fd/${fd}`).startsWith(root);
      } catch {
        return false;
      }
    });
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await router.close();
  });
  const ask = (path, headers = {}, method = 'GET') =>
    send({ port, path, method, headers: { Host: HOST, ...headers } });
  return {
    root,
    router,
    kept,
    running,
    ask,
    openFiles,
    secure: https.port,
    route: (changes) => router.table.set({ ...usual, ...changes }),
    bodies: (...paths) => Promise.all(paths.map(async (path) => (await ask(path)).body)),
    download: async (path) =>
      (
        await once(get({ host: '127.0.0.1', port, path, headers: { Host: HOST }, agent: false }), 'response')
      )[0],
    allClosed: () => expect.poll(() => [openFiles(), router.table.counts()[0].in_flight]).toEqual([[], 0]),
  };
}

test('the serving deployment wins, the others follow in order, and what none has goes to the app', async () => {
  const { bodies, route, running, ask } = await behindRouter({
    'old/dist/new.js': 'shadowed',
    'old/dist/a.js': 'old',
    'older/dist/a.js': 'older',
    'older/dist/é/b c.js': 'older',
  });
  const paths = ['new.js', 'a.js?v=/../1', '%C3%A9/b%20c.js', 'none.js'].map((name) => `/assets/${name}`);
  expect(await bodies(...paths)).toEqual([PAGE, 'old', 'older', PAGE]);
  for (const method of ['POST', 'DELETE', 'OPTIONS'])
    expect((await ask(paths[1], {}, method)).body).toBe(PAGE);
  route({ targets: running('older') });
  expect(await bodies(...paths)).toEqual(['new', PAGE, PAGE, PAGE]);
});

test("a plan's hashed files are immutable, and where pages lie beside them only they are sent", async () => {
  const { root, route, kept, ask } = await behindRouter({
    'old/dist/main-5INURTS2.js': 'old',
    'old/dist/a.js': 'old',
  });
  const declare = (flags) =>
    route({
      assets: ['new', 'old'].map((id) => ({ ...kept(id), paths: [{ url: '', dir: 'dist', ...flags }] })),
    });
  const caching = async (path) => (await ask(path)).headers['cache-control'];
  declare({});
  expect(await caching('/main-5INURTS2.js')).toBe('no-cache');
  declare({ hashed: true });
  expect(await caching('/main-5INURTS2.js')).toContain('immutable');
  expect(await caching('/a.js')).toBe('no-cache');
  declare({ hashed: true, mixed: true });
  expect((await ask('/a.js')).body).toBe(PAGE);

  // Another gear has the same file with another time.
  const { etag } = (await ask('/main-5INURTS2.js')).headers;
  utimesSync(join(root, 'old/dist/main-5INURTS2.js'), 1, 1);
  expect((await ask('/main-5INURTS2.js', { 'If-None-Match': etag })).status).toBe(304);
});

test('a file is sent only under a path of its own deployment, and where the serving one has none, the app is asked first', async () => {
  const statuses = { '/static/gone.js': 404, '/static/private.js': 401, '/static/own.js': 200 };
  const { bodies, route, kept, allClosed } = await behindRouter(
    Object.fromEntries(['gone', 'private', 'own', 'page'].map((name) => [`old/dist/${name}.js`, 'old'])),
    (request, response) =>
      statuses[request.url]
        ? response.writeHead(statuses[request.url]).end(PAGE)
        : singlePage(request, response),
  );
  for (const own of [[], [kept('new')], [kept('new', '/static', 'mistyped')]]) {
    route({ assets: [...own, kept('old', '/static')] });
    expect(await bodies(...Object.keys(statuses), '/static/page.js', '/assets/page.js')).toEqual([
      'old',
      PAGE,
      PAGE,
      'old',
      PAGE,
    ]);
  }
  await allClosed();
});

test('maintenance, a stopped app and the redirect to HTTPS come before any asset', async () => {
  const { ask, route } = await behindRouter({ 'old/dist/a.js': 'old' });
  for (const [changes, status] of [
    [{ maintenance: { message: '', page: '', retry_after: 1 } }, /503/],
    [{ mode: 'closed' }, /503/],
    [{ redirect: true }, /30[18]/],
  ]) {
    route(changes);
    expect(String((await ask('/assets/a.js')).status)).toMatch(status);
  }
});

test('nothing is sent but the plain, visible files of a declared directory', async () => {
  const hidden = ['secret.js', 'dist-private/a.js', 'dist/.env', 'dist/.git/config', 'dist/a\\b'];
  const { root, bodies, allClosed } = await behindRouter({
    ...Object.fromEntries(hidden.map((name) => [`old/${name}`, 'secret'])),
    'old/dist/sub/index.html': 'old',
    'outside/a.js': 'secret',
    'older/other': '',
  });
  const links = {
    'old/dist/up.js': '../secret.js',
    'old/dist/beside.js': '../dist-private/a.js',
    'old/dist/absolute.js': join(root, 'outside/a.js'),
    'old/dist/out': '../../outside',
    'old/dist/env.js': '.env',
    'old/dist/loop.js': 'loop.js',
    'old/dist/device.js': '/dev/zero',
    'old/dist/latest': 'sub',
    'older/dist': '../outside',
  };
  for (const [path, target] of Object.entries(links)) symlinkSync(target, join(root, path));
  execFileSync('mkfifo', [join(root, 'old/dist/pipe.js')]);
  const paths =
    String.raw`/../secret.js /%2e%2e/secret.js /..%2fsecret.js /sub%2f..%2f..%2fsecret.js /%252e%252e/secret.js
    /..\secret.js /a%5cb /sub%2findex.html /sub/index.html%00 /%c0%ae%c0%ae/secret.js /% -private/a.js /.env /%2eenv
    /.git/config / /sub /sub/ //sub/index.html /sub/index.html/ /up.js /beside.js /absolute.js /out/a.js /env.js /loop.js
    /device.js /pipe.js /a.js /${'a'.repeat(5000)}`.split(/\s+/);
  for (const path of ['', ...paths])
    expect([path, ...(await bodies(`/assets${path}`))]).toEqual([path, PAGE]);
  expect(await bodies('/assets/sub/index.html', '/assets/latest/index.html')).toEqual(['old', 'old']);
  await allClosed();
});

test('a directory that is swapped for a link at any moment leads no request outside', async () => {
  const { root, bodies, allClosed } = await behindRouter({
    'old/dist/real/a.js': 'old',
    'outside/a.js': 'secret',
  });
  symlinkSync(join(root, 'outside'), join(root, 'old/dist/link'));
  const swap = `for (;;) for (const name of ['real', 'link']) { fs.renameSync(name, 'x'); fs.renameSync('x', name) }`;
  const swapper = spawn(process.execPath, ['-e', swap], { cwd: join(root, 'old/dist') });
  onTestFinished(async () => {
    swapper.kill();
    await once(swapper, 'exit');
  });
  const seen = [];
  while (seen.filter((body) => body !== PAGE).length < 20)
    seen.push(...(await bodies(...Array(8).fill('/assets/x/a.js'))));
  expect(seen).not.toContain('secret');
  await allClosed();
});

test('types, validators and ranges are the same in the plain lane, node:http, TLS and HTTP/2', async () => {
  const large = randomBytes(200_000).toString('hex');
  const { ask, secure, allClosed } = await behindRouter({
    'old/dist/a.js': '0123456789',
    'old/dist/large.WASM': large,
    'old/dist/empty': '',
  });
  const session = openHttp2(secure, HOST);
  for (const way of [
    ask,
    (path, headers, method) => ask(path, { ...headers, 'Content-Length': '0' }, method),
    (path, headers, method) => sendSecurely(secure, HOST, { path, headers, method }),
    (path, headers, method = 'GET') => session.ask({ ':path': path, ':method': method, ...headers }),
  ]) {
    const head = await way('/assets/a.js', {}, 'HEAD');
    const { etag } = head.headers;
    expect(head).toMatchObject({
      status: 200,
      body: '',
      headers: { 'content-type': 'text/javascript; charset=utf-8', 'content-length': '10' },
    });
    for (const [headers, ...expected] of [
      [{ 'if-none-match': `"x", W/${etag}` }, 304, '', undefined],
      [{ 'if-none-match': '"x"' }, 200, '0123456789', undefined],
      [{ 'if-match': '"x"' }, 412, '', undefined],
      [{ range: 'bytes=2-4', 'if-range': etag }, 206, '234', 'bytes 2-4/10'],
      [{ range: 'bytes=2-4', 'if-range': '"x"' }, 200, '0123456789', undefined],
      [{ range: 'bytes=8-99' }, 206, '89', 'bytes 8-9/10'],
      [{ range: 'bytes=-3' }, 206, '789', 'bytes 7-9/10'],
      [{ range: 'bytes=10-' }, 416, '', 'bytes */10'],
      [{ range: 'bytes=0-1,4-5' }, 200, '0123456789', undefined],
    ]) {
      const answer = await way('/assets/a.js', headers);
      expect([answer.status, answer.body, answer.headers['content-range']]).toEqual(expected);
    }
    const whole = await way('/assets/large.WASM');
    expect([whole.headers['content-type'], whole.body === large]).toEqual(['application/wasm', true]);
    expect(await way('/assets/empty')).toMatchObject({ status: 200, body: '' });
  }
  await allClosed();
});

test('a download is read no faster than its client takes it, holds up no drain, and outlives its deployment', async () => {
  const bytes = Buffer.alloc(48 << 20, randomBytes(1021));
  const { root, router, download, bodies, allClosed } = await behindRouter({ 'old/dist/a.bin': bytes });
  const [slow, leaving] = [await download('/assets/a.bin'), await download('/assets/a.bin')];
  const readSoFar = () => Number(/rchar: (\d+)/.exec(readFileSync('/proc/self/io', 'utf8'))[1]);
  const before = readSoFar();
  // By the time that a third has all of it, the two that stand still would have been read whole too.
  await buffer(await download('/assets/a.bin'));
  expect(readSoFar() - before).toBeLessThan(3 * bytes.length);
  expect(await router.traffic.drain('a', 0, 'final')).toBe(0);
  rmSync(join(root, 'old'), { recursive: true });
  leaving.destroy();
  expect(await bodies('/assets/a.bin')).toEqual([PAGE]);
  expect((await buffer(slow)).equals(bytes)).toBe(true);
  await allClosed();
});

test('a file that shrinks during its download never passes for whole', async () => {
  const { root, download, allClosed } = await behindRouter({ 'old/dist/a.bin': '' });
  truncateSync(join(root, 'old/dist/a.bin'), 1 << 30);
  const response = await download('/assets/a.bin');
  truncateSync(join(root, 'old/dist/a.bin'), 1);
  await expect(buffer(response)).rejects.toThrow('aborted');
  await allClosed();
});
