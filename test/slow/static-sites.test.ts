// @module-tag slow
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { brotliDecompressSync, gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { appYml, hook, succeeded, useAgent } from '../support/agent.ts';

const { create, deploy, binary } = useAgent();

const SCRIPT = 'console.log("A line that is repeated");\n'.repeat(100);
const SITE = { 'index.html': 'home', 'app.js': SCRIPT };

async function download(app, path, headers) {
  const options = { host: '127.0.0.1', port: app.sandbox.httpPort, path, agent: false };
  const [response] = await once(get({ ...options, headers: { Host: app.host, ...headers } }), 'response');
  return { status: response.statusCode, headers: response.headers, bytes: await buffer(response) };
}

test('a site is sent compressed, with an ETag for each encoding', async () => {
  const app = await deploy(SITE);
  const [br, gzip, plain] = await Promise.all(
    ['gzip, br', 'gzip', 'identity'].map((accepted) =>
      download(app, '/app.js', { 'Accept-Encoding': accepted }),
    ),
  );
  expect(brotliDecompressSync(br.bytes).toString()).toBe(SCRIPT);
  expect(gunzipSync(gzip.bytes).toString()).toBe(SCRIPT);
  expect(plain.bytes.toString()).toBe(SCRIPT);
  expect([br, gzip, plain].map(({ headers }) => headers['content-encoding'])).toEqual([
    'br',
    'gzip',
    undefined,
  ]);
  for (const { headers } of [br, gzip, plain])
    expect(headers).toMatchObject({
      vary: 'Accept-Encoding',
      'content-type': 'text/javascript; charset=utf-8',
    });

  const statusFor = async (headers) =>
    (await download(app, '/app.js', { 'Accept-Encoding': 'br', ...headers })).status;
  expect(await statusFor({ 'If-None-Match': br.headers.etag })).toBe(304);
  expect(await statusFor({ 'If-None-Match': gzip.headers.etag })).toBe(200);
  expect(await statusFor({ Range: 'bytes=0-6', 'If-Range': br.headers.etag })).toBe(200);
  expect(
    await app.request('/app.js', { headers: { 'Accept-Encoding': 'br', Range: 'bytes=0-6' } }),
  ).toMatchObject({
    status: 206,
    body: 'console',
  });
  expect((await app.request('/.gear-site/settings.json')).status).toBe(404);
});

test('a file has the same ETag in every app and deployment, and a rebuild has the same id', async () => {
  const [pushed, uploaded] = [await deploy(SITE), await binary()];
  uploaded.write(SITE);
  await uploaded.sandbox.run(['tar', 'czf', 'site.tgz', ...Object.keys(SITE)], { cwd: uploaded.path });
  succeeded(await uploaded.gear('deploy', 'site.tgz'));
  const etagOf = async (app) => (await download(app, '/app.js', { 'Accept-Encoding': 'br' })).headers.etag;
  const etag = await etagOf(pushed);
  expect(etag).toMatch(/-br"$/);
  expect(await etagOf(uploaded)).toBe(etag);
  await pushed.release({ 'index.html': 'another home' });
  expect(await etagOf(pushed)).toBe(etag);
  expect(succeeded(await pushed.gear('deploy', '--force-clean-build')).output).toContain(
    'has these contents already',
  );
});

test('a file that changes after the build is not answered with its old compressed copy', async () => {
  const app = await deploy({
    ...SITE,
    'uploads/a.txt': SCRIPT.toUpperCase(),
    ...appYml('shared_paths: [uploads]'),
    ...hook('deploy', 'printf rewritten > app.js'),
  });
  const accepting = { headers: { 'Accept-Encoding': 'br' } };
  expect((await app.request('/app.js', accepting)).body).toBe('rewritten');
  const before = await app.request('/uploads/a.txt', accepting);
  expect(before.body).toBe(SCRIPT.toUpperCase());
  writeFileSync(join(app.data('shared'), 'uploads/a.txt'), 'new');
  expect(
    (await app.request('/uploads/a.txt', { headers: { 'If-None-Match': before.headers.etag } })).body,
  ).toBe('new');
});

test('_redirects and _headers apply, and the push names a rule that does not', async () => {
  const app = await create({
    'dist/index.html': 'home',
    'dist/app.3f9a1c2b.js': '',
    'dist/data-20240101.js': '',
    'dist/_headers': '/*\n  X-Frame-Options: DENY\n/fonts/*\n  Cache-Control: max-age=600\n',
    'dist/fonts/a.woff2': '',
    _redirects: '/old/* /new/:splat 302\n/api/* https://api.test/:splat 200\n/app/* /index.html 200\n',
  });
  expect(succeeded(await app.push()).output).toContain('_redirects:2 is skipped, since a proxy');
  expect((await app.request('/old/a%0d%0aX:%201?b=1')).headers.location).toBe('/new/a%0D%0AX:%201?b=1');
  expect(await app.request('/app/orders')).toMatchObject({
    body: 'home',
    headers: { 'x-frame-options': 'DENY' },
  });
  expect((await app.request('/_headers')).status).toBe(404);
  const caching = {
    '/': 'public, max-age=0, must-revalidate',
    '/app.3f9a1c2b.js': 'public, max-age=31536000, immutable',
    '/data-20240101.js': 'public, max-age=0, must-revalidate',
    '/fonts/a.woff2': 'max-age=600',
    '/fonts/missing.woff2': undefined,
  };
  for (const [path, value] of Object.entries(caching))
    expect((await app.request(path)).headers['cache-control'], path).toBe(value);
});

test('a site whose rules ask for a password does not go live without one', async () => {
  const app = await deploy(SITE);
  const { status, output } = await app.tryRelease({
    'admin/index.html': 'private',
    _headers: '/admin/*\n  Basic-Auth: ada:lovelace\n',
  });
  expect(status).not.toBe(0);
  expect(output).toContain('_headers:2: a password or a role is asked for');
  expect(output).not.toContain('lovelace');
  expect((await app.request('/admin/')).status).toBe(404);
});

test('application.yml sets the page for deep links, which must exist', async () => {
  const app = await deploy({ ...SITE, '200.html': 'shell', ...appYml('spa: 200.html') });
  expect(await app.get('/orders/7')).toBe('shell');
  expect((await app.request('/missing.png')).status).toBe(404);
  expect((await app.tryRelease(appYml('spa: shell.html'))).output).toContain('names "shell.html"');
});
