import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Page } from '../../src/api/dashboard/page.ts';
import { send } from '../../tools/http.ts';
import { directoryWith } from '../support/temp.ts';

test("the dashboard's files are served under a strict policy, and nothing beside them", async () => {
  const files = { 'ui/index.html': '<p>', 'ui/app.js': '1', 'ui/app.js.map': '{}', 'daemon.js': '2' };
  const page = new Page(join(directoryWith(files), 'ui'));
  const server = createServer((request, response) => {
    if (!page.answer(request, response)) response.writeHead(401).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const get = (path, more = {}) => send({ port: server.address().port, path, ...more });

  const { body, headers } = await get('/ui/?from=bookmark');
  expect([body, headers]).toMatchObject([
    '<p>',
    { 'x-content-type-options': 'nosniff', 'referrer-policy': 'no-referrer', 'cache-control': 'no-cache' },
  ]);
  const policy = headers['content-security-policy'].split('; ');
  expect(policy.filter((rule) => !/^[a-z-]+ '(self|none)'$/.test(rule))).toEqual([]);
  expect(policy).toEqual(
    expect.arrayContaining(["default-src 'none'", "frame-ancestors 'none'", "form-action 'none'"]),
  );
  const cached = { headers: { 'If-None-Match': headers.etag } };
  expect(await get('/ui/', cached)).toMatchObject({ status: 304, body: '' });
  expect(await get('/ui/app.js', cached)).toMatchObject({
    status: 200,
    headers: { 'content-type': 'text/javascript; charset=utf-8' },
  });
  for (const path of ['/ui/app.js.map', '/ui/../daemon.js', '/ui/..%2Fdaemon.js', '/ui/constructor'])
    expect([path, (await get(path)).status]).toEqual([path, 404]);
  expect([(await get('/ui/', { method: 'POST' })).status, (await get('/uix')).status]).toEqual([401, 401]);
});
