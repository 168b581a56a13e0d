import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { api, hook, json, needs, succeeded, useAgent, version } from '../support/agent.ts';

const { sandbox, create, deploy } = useAgent({ flags: ['--log-format', 'json'] });
const hasPromtool = needs('promtool', ['promtool', '--version']);

const withToken = async (scope, app?) => ({
  port: sandbox.apiPort,
  headers: { Authorization: `Bearer ${(await api(sandbox, 'POST', '/v1/tokens', { scope, app })).token}` },
});

/** Answers with each of `statuses` in turn, and then with 204. */
async function listener(...statuses) {
  const heard = [];
  const server = createServer(async (request, response) => {
    const body = await text(request);
    heard.push({ body, signature: request.headers['gear-signature'], ...JSON.parse(body) });
    response.writeHead(statuses.shift() ?? 204).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { heard, url: `http://127.0.0.1:${server.address().port}/secret-path` };
}

test.skipIf(!hasPromtool)(
  'metrics count deploys and requests, in a form that Prometheus accepts',
  async () => {
    const app = await deploy();
    await app.tryRelease(hook('build', 'exit 1'));
    for (let count = 0; count < 3; count++) await app.get();
    const [{ id, commit }] = await app.deployments();

    const { body, headers } = await send({ ...(await withToken('read')), path: '/metrics' });
    expect(headers['content-type']).toContain('version=0.0.4');
    succeeded(await sandbox.run(['promtool', 'check', 'metrics'], { input: body }));
    const own = `app="${app.name}"`;
    expect(body.split('\n')).toEqual(
      expect.arrayContaining([
        `gearshift_deploys_total{${own},action="deploy",outcome="succeeded"} 1`,
        `gearshift_deploys_total{${own},action="deploy",outcome="failed"} 1`,
        `gearshift_requests_total{${own},status="2xx"} 3`,
        `gearshift_request_duration_seconds_bucket{${own},le="+Inf"} 3`,
        `gearshift_app_state{${own},state="running"} 1`,
        `gearshift_gears_serving{${own}} 1`,
        `gearshift_deployment_info{${own},id="${id}",ref="main",commit="${commit}"} 1`,
      ]),
    );
  },
);

test('each line of the log is JSON, and that of a deploy has its fields', async () => {
  const app = await deploy();
  const [{ id }] = await app.deployments();
  await app.tryRelease(hook('build', 'exit 1'));
  const lines = () =>
    sandbox.agentOutput
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  await expect
    .poll(() => lines().filter((line) => line.app === app.name))
    .toMatchObject([
      { level: 'info', event: 'deploy.succeeded', who: expect.stringMatching(/^token /), deployment: { id } },
      { level: 'error', event: 'deploy.failed', error: { code: 'hook_failed' } },
    ]);
  for (const line of lines())
    expect(line).toMatchObject({ time: expect.any(String), message: expect.any(String) });
});

test("a URL is told when its app's deploys end, with a signature, and again if it fails to hear", async () => {
  const [app, other] = [await deploy(), await create()];
  const { heard, url } = await listener(500);
  const { secret } = await json(
    sandbox.gear(['notify', 'add', '-', '-a', app.name, '--json'], { input: `${url}\n` }),
  );
  succeeded(await other.push());
  await app.release(version('v2'));
  await expect.poll(() => heard.length).toBe(2);
  expect(heard[1]).toEqual(heard[0]);
  await app.tryRelease({ 'server.js': 'console.log("a secret of the app"); process.exit(1);' });
  await expect.poll(() => heard.length).toBe(3);
  succeeded(await app.gear('rollback'));
  await expect.poll(() => heard.length).toBe(4);

  expect(heard.slice(1)).toMatchObject([
    {
      event: 'deploy.succeeded',
      app: app.name,
      action: 'deploy',
      deployment: { commit: await app.head('HEAD~') },
    },
    { event: 'deploy.failed', error: { code: 'not_ready' } },
    { event: 'deploy.succeeded', action: 'rollback', who: 'local' },
  ]);
  for (const { body, signature } of heard) {
    expect(signature).toBe(`sha256=${createHmac('sha256', secret).update(body).digest('hex')}`);
    expect(body).not.toContain('a secret of the app');
  }
  const listed = succeeded(await sandbox.gear(['notify', 'list'])).stdout;
  expect(listed).toContain('127.0.0.1');
  expect(listed + sandbox.agentOutput).not.toMatch(new RegExp(`secret-path|${secret}`));
});

test('a test says why a URL cannot be told, and one that was given with a token reaches no private address', async () => {
  const { heard, url } = await listener(404);
  const { id } = await json(sandbox.gear(['notify', 'add', url, '--json']));
  expect((await sandbox.gear(['notify', 'test', id])).stderr).toContain('it answered 404');
  succeeded(await sandbox.gear(['notify', 'test', id]));

  const added = await send({
    ...(await withToken('admin')),
    method: 'POST',
    path: '/v1/notifications',
    body: JSON.stringify({ url }),
  });
  const remote = JSON.parse(added.body).id;
  expect((await sandbox.gear(['notify', 'test', remote])).stderr).toContain('url_not_allowed');
  expect(heard).toHaveLength(2);
  for (const each of [id, remote]) succeeded(await sandbox.gear(['notify', 'remove', each]));
  expect(await json(sandbox.gear(['notify', 'list', '--json']))).toEqual([]);
});
