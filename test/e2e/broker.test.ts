import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { api, hook, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';

const { sandbox, create, deploy, binary } = useAgent();

const FORM = 'application/x-www-form-urlencoded';
const tokenFor = async (scope, app?) => (await api(sandbox, 'POST', '/v1/tokens', { scope, app })).token;

/** With a token it goes over the network, and otherwise over the local socket. */
async function call(method, path, { token = '', body = '', type = FORM } = {}) {
  const door = token ? { port: sandbox.apiPort } : { socketPath: join(sandbox.home, 'run/agent.sock') };
  const headers = { 'Content-Type': type, ...(token && { Authorization: `Bearer ${token}` }) };
  const answer = await send({ ...door, method, path, body, headers });
  return { code: answer.status, ...JSON.parse(answer.body) };
}

const baseOf = ({ name }) => `/broker/rest/domain/acme/application/${name}`;
const event = (app, body, token?) => call('POST', `${baseOf(app)}/events`, { body, token });
const refusal = ({ code, status, messages: [{ exit_code, field }] }) => [code, status, exit_code, field];

test("the PEP's deploy event and v2's deployments routes deploy, list and activate, with the output in the log", async () => {
  const app = await create({ ...NODE_APP, ...hook('build', 'echo "built by REST"') }, { auto_deploy: false });
  succeeded(await app.push());
  const token = await tokenFor('deploy', app.name);
  const first = await call('POST', `/domains/acme/applications/${app.name}/events?event=deploy`, { token });
  expect(first).toMatchObject({ code: 200, status: 'ok', type: 'application', data: { state: 'running' } });
  expect(await app.get()).toBe('v1');
  await expect.poll(async () => (await app.gear('logs')).stdout).toContain('built by REST');

  await app.commit(version('v2'));
  succeeded(await app.push('main:next'));
  const second = await call('POST', `${baseOf(app)}/deployments`, {
    token,
    type: 'application/json',
    body: JSON.stringify({ ref: 'next', hot_deploy: true, force_clean_build: 'true', reff: 'x' }),
  });
  expect(second).toMatchObject({
    code: 201,
    status: 'created',
    type: 'deployment',
    data: { ref: 'next', sha1: await app.head(), hot_deploy: true, force_clean_build: true },
    messages: [
      { severity: 'info' },
      { severity: 'warning', text: expect.stringContaining('Did you mean ref?') },
    ],
  });
  expect(await app.get()).toBe('v2');

  const id = first.data.deployment_id;
  expect((await event(app, `event=activate&deployment_id=${id.slice(0, 8)}`, token)).code).toBe(200);
  expect(await app.get()).toBe('v1');
  const listed = await call('GET', `${baseOf(app)}/deployments`, { token });
  expect(listed.type).toBe('deployments');
  expect(listed.data.map((each) => [each.id, each.activations.length])).toEqual([
    [id, 2],
    [second.data.id, 1],
  ]);

  const uuid = await app.evaluate('return process.env.OPENSHIFT_APP_UUID');
  for (const prefix of ['', '/broker/rest'])
    for (const base of [
      `/application/${uuid}`,
      `/applications/${app.name}`,
      `/domain/a/application/${app.name}`,
      `/domains/b/applications/${app.name.toUpperCase()}`,
    ]) {
      expect((await call('GET', `${prefix}${base}`, { token })).data).toMatchObject({
        id: uuid,
        name: app.name,
      });
      expect((await call('GET', `${prefix}${base}/deployments/${id}`, { token })).data).toEqual(
        listed.data[0],
      );
    }
});

test("v2's events stop, start, restart, scale and name an app, each with the scope of its native route", {
  tags: 'slow',
}, async () => {
  const app = await deploy();
  const [reader, deployer, admin] = await Promise.all(
    ['read', 'deploy', 'admin'].map((scope) => tokenFor(scope, app.name)),
  );
  const stateAfter = async (name) => (await event(app, `event=${name}`, deployer)).data.state;
  expect((await event(app, 'event=stop', reader)).code).toBe(403);
  expect(await stateAfter('stop')).toBe('stopped');
  expect(await stateAfter('reload')).toBe('stopped');
  expect(await stateAfter('start')).toBe('running');
  const { pids } = await app.gearStatus();
  expect(await stateAfter('tidy')).toBe('running');
  expect(await stateAfter('restart')).toBe('running');
  expect((await app.gearStatus()).pids).not.toEqual(pids);

  for (const body of [
    'event=scale-up',
    'event=scale-down',
    'event=add-alias&alias=a.test',
    'event=remove-alias&alias=a.test',
  ])
    expect(refusal(await event(app, body, deployer))).toEqual([403, 'forbidden', 1, null]);
  await Promise.all(['A.test', 'b.test'].map((alias) => event(app, `event=add-alias&alias=${alias}`, admin)));
  for (const Host of ['a.test', 'b.test', app.host])
    expect((await app.request('/', { headers: { Host } })).body).toBe('v1');
  expect((await event(app, 'event=remove-alias&alias=a.test', admin)).data.aliases).toEqual([
    { id: 'b.test' },
  ]);

  expect((await event(app, 'event=scale-up', admin)).data.gear_count).toBe(2);
  expect(refusal(await event(app, 'event=scale-down&by=2', admin))).toEqual([
    422,
    'unprocessable_entity',
    -1,
    'by',
  ]);
  expect((await event(app, 'event=scale-up&to=1', admin)).error.hint).toBe('Send scale-down for that.');
  expect((await event(app, 'event=scale-down&to=1', admin)).data.gear_count).toBe(1);
  expect(await stateAfter('force-stop')).toBe('stopped');
});

test("a refusal comes in v2's envelope, with its status, exit code and field, and changes nothing", async () => {
  const [app, other] = [await create(), await create()];
  const base = baseOf(app);
  const invalid = (exit, field) => [422, 'unprocessable_entity', exit, field];
  for (const [path, body, expected] of [
    ['/events', '', invalid(126, 'event')],
    ['/events', 'event=explode', invalid(126, 'event')],
    ['/events', 'event=thread-dump', invalid(126, 'event')],
    ['/events', 'event=activate', invalid(-1, 'deployment_id')],
    ['/events', 'event=activate&deployment_id=abc', [404, 'not_found', 1, null]],
    ['/events', 'event=add-alias&alias=http://a', invalid(126, 'alias')],
    ['/events', 'event=restart&method=sideways', invalid(-1, 'method')],
    ['/deployments', 'ref=main&step=0', invalid(-1, 'step')],
    ['/events', '{"event": ', invalid(1, null)],
    ['/deployments', '', invalid(-1, 'ref')],
    ['/deployments', 'ref=a+b', invalid(-1, 'ref')],
    ['/deployments', 'ref=absent', invalid(1, null)],
    ['/deployments', 'ref=main&hot_deploy=perhaps', invalid(-1, 'hot_deploy')],
    ['/deployments', 'artifact_url=file:///a.tgz', invalid(-1, 'artifact_url')],
    [
      '/deployments',
      `ref=main&artifact_url=http://127.0.0.1:${sandbox.httpPort}/a.tgz`,
      invalid(-1, 'artifact_url'),
    ],
  ])
    expect([body, refusal(await call('POST', base + path, { body }))]).toEqual([body, expected]);
  expect(refusal(await call('GET', '/application/absent'))).toEqual([404, 'not_found', 101, null]);
  expect(await call('GET', base, { token: 'gear_wrong' })).toMatchObject({
    code: 401,
    status: 'unauthorized',
    error: { code: 'unauthorized' },
  });
  const { id } = (await call('GET', base)).data;
  const stranger = await tokenFor('admin', other.name);
  for (const path of [base, `/application/${id}`])
    expect((await call('GET', path, { token: stranger })).code).toBe(403);

  const put = (body, type?) => call('PUT', base, { body, type });
  expect(refusal(await put('auto_deploy=false&keep_deployments=0'))).toEqual(invalid(-1, 'keep_deployments'));
  expect((await call('GET', base)).data.auto_deploy).toBe(true);
  const multipart = '--x\r\nContent-Disposition: form-data; name="keep_deployments"\r\n\r\n3\r\n--x--\r\n';
  expect((await put(multipart, 'multipart/form-data; boundary=x')).code).toBe(200);
  expect((await put('{"auto_deploy": false}')).data).toMatchObject({
    auto_deploy: false,
    keep_deployments: 3,
  });
  expect(await app.deployments()).toEqual([]);
});

test("an artifact_url is held to the daemon's rule on private addresses", async () => {
  const [source, app] = [await create(), await binary()];
  const { stdout } = await sandbox.run(['sh', '-c', 'git archive --format=tar.gz HEAD | base64'], {
    cwd: source.path,
  });
  let requests = 0;
  const server = createServer((_, response) => response.end(Buffer.from(stdout, 'base64'), () => requests++));
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const body = `artifact_url=http://127.0.0.1:${server.address().port}/app.tgz`;
  const remote = await call('POST', `${baseOf(app)}/deployments`, { body, token: await tokenFor('admin') });
  expect([remote.code, remote.error.code, requests]).toEqual([403, 'url_not_allowed', 0]);
  expect((await call('POST', `${baseOf(app)}/deployments`, { body })).code).toBe(201);
  expect(await app.get()).toBe('v1');
});
