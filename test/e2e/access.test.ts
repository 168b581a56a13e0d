import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createApi } from '../../src/api/api.ts';
import { send } from '../../tools/http.ts';
import { api, succeeded, useAgent } from '../support/agent.ts';

const { sandbox, create, deploy } = useAgent();

const tokenFor = async (scope, app?) => (await api(sandbox, 'POST', '/v1/tokens', { scope, app })).token;
const call = (method, path, token?, body?) =>
  send({
    port: sandbox.apiPort,
    method,
    path,
    body,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
  });

/** Taken from the API itself, so a new route cannot be left out. */
function everyRoute(app) {
  return createApi({}, { routes: () => [] }, {})
    .routes.filter(({ method, path }) => method !== 'ALL' && path !== '/healthz')
    .map(({ method, path }) => [
      method,
      path
        .replace(':app', app)
        .replace(':repository', `${app}.git`)
        .replace('info/refs', '$&?service=git-receive-pack'),
    ]);
}

test('every route but /healthz needs a valid token, for the right app, with enough scope', async () => {
  const [app, other] = [await create(), await create()];
  const [reader, stranger] = [await tokenFor('read'), await tokenFor('admin', other.name)];
  const routes = everyRoute(app.name);
  expect(routes.length).toBeGreaterThan(20);
  expect((await call('GET', '/healthz')).status).toBe(200);

  const allowed = { reader: [], stranger: [] };
  for (const [method, path] of routes) {
    const body = path === '/v1/tokens' && method === 'POST' ? '{"scope": "admin"}' : undefined;
    for (const token of [undefined, 'gear_wrong'])
      expect([path, (await call(method, path, token, body)).status]).toEqual([path, 401]);
    for (const [who, token] of Object.entries({ reader, stranger })) {
      if ((await call(method, path, token, body)).status !== 403)
        allowed[who].push(`${method} ${path.replace(app.name, 'APP')}`);
    }
  }
  expect(allowed).toEqual({
    stranger: ['GET /v1/apps'],
    reader: [
      'POST /git/APP.git/git-upload-pack',
      'GET /v1/apps',
      'GET /v1/apps/APP',
      'GET /v1/apps/APP/config',
      'GET /v1/apps/APP/logs',
      'GET /v1/apps/APP/deployments',
      'GET /v1/apps/APP/verify',
      'GET /v1/apps/APP/rollout',
      'GET /v1/agents',
    ],
  });
  expect(JSON.parse((await call('GET', '/v1/apps', stranger)).body).map(({ name }) => name)).toEqual([
    other.name,
  ]);
});

test('a push needs a deploy token as its password, and a revoked one stops working', async () => {
  const app = await create();
  const { git_url } = await app.status();
  const pushWith = (token) =>
    app.git(
      '-c',
      'credential.helper=',
      'push',
      git_url.replace('//', token ? `//anyone:${token}@` : '//'),
      'main',
    );
  expect((await pushWith('')).status).toBe(128);
  expect((await pushWith(await tokenFor('read'))).output).toContain('This needs the deploy scope');
  const { id, token } = JSON.parse(
    (await app.gear('token', 'create', '--scope', 'deploy', '-a', app.name, '--json')).stdout,
  );
  succeeded(await pushWith(token));
  succeeded(await app.gear('token', 'revoke', id));
  expect((await pushWith(token)).output).toContain('Authentication failed');
});

test('tokens are stored hashed, and the socket, the secrets and the credential are private', async () => {
  const app = await create();
  const { stdout: token } = succeeded(await sandbox.gear(['token', 'create', '--scope', 'admin']));
  expect(token).toMatch(/^gear_[0-9a-f]{64}$/);
  expect(
    (await sandbox.run(['grep', '-rlF', '-f', '-', sandbox.home], { input: token.slice(5) })).status,
  ).toBe(1);
  expect(readFileSync(join(app.path, '.git/config'), 'utf8') + sandbox.agentOutput).not.toMatch(
    /gear_[0-9a-f]{8}/,
  );
  const credential = (await sandbox.run(['sh', '-c', 'ls .git/gear-credential-*'], { cwd: app.path })).stdout;
  for (const path of [
    join(sandbox.home, 'run'),
    join(sandbox.home, 'gears'),
    join(sandbox.home, 'tokens.json'),
    join(app.path, credential),
  ]) {
    expect([path, statSync(path).mode & 0o077]).toEqual([path, 0]);
  }
});

test('a remote client works through GEAR_URL with GEAR_TOKEN, or a saved login', async () => {
  const app = await deploy();
  const url = `http://127.0.0.1:${sandbox.apiPort}`;
  const token = await tokenFor('admin');
  const remote = (args, env = {}, input?) =>
    sandbox.gear(args, { env: { GEAR_HOME: undefined, HOME: sandbox.root, ...env }, input });
  expect(
    (await remote(['run', '-a', app.name, 'echo hi'], { GEAR_URL: url, GEAR_TOKEN: token })).stdout,
  ).toBe('hi');
  expect((await sandbox.gear(['apps'], { env: { GEAR_URL: url } })).output).toContain('unauthorized');
  expect((await remote(['apps'], { GEAR_URL: `http://127.0.0.1:${sandbox.httpPort}` })).output).toContain(
    "is not Gearshift's API",
  );
  expect((await remote(['login', url], {}, 'gear_wrong')).status).toBe(1);
  succeeded(await remote(['login', url], {}, `${token}\n`));
  expect((await remote(['apps'])).stdout).toContain(app.name);
  succeeded(await remote(['logout']));
  expect((await remote(['apps'])).output).toContain('No agent is running');
});

test('a plain HTTP client gets the outcome as JSON, with a status to match', async () => {
  const app = await deploy();
  const token = await tokenFor('deploy', app.name);
  const post = async (action, body) =>
    call('POST', `/v1/apps/${app.name}/${action}`, token, body).then((answer) => [
      answer.status,
      JSON.parse(answer.body),
    ]);
  expect(await post('deploy', '{"ref": "main"}')).toMatchObject([200, { status: 'active' }]);
  expect(await post('deploy', '{"ref": "nope"}')).toMatchObject([404, { error: { code: 'ref_not_found' } }]);
  for (const body of ['{', '[]', '{"reff": "main"}'])
    expect(await post('deploy', body)).toMatchObject([400, { error: { code: 'invalid_input' } }]);
});
