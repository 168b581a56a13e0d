import { readFileSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { MOST_FAILURES } from '../../src/api/attempts.ts';
import { api, gate, hook, json, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';
import { callAs } from '../support/routes.ts';

const { sandbox, create, deploy } = useAgent();

const file = join(sandbox.home, 'audit.log');
const mint = (body) => api(sandbox, 'POST', '/v1/tokens', body);
const trailOf = ({ name }) => api(sandbox, 'GET', `/v1/apps/${name}/audit`);
const call = ({ token }, method, path, body?, headers?) =>
  callAs(sandbox, token, method, path, { body: JSON.stringify(body), localAddress: '127.0.0.9', headers });

test('the trail tells who deployed what, from where, and how it ended', async () => {
  const app = await deploy();
  const first = await app.head();
  await app.release(version('v2'));
  const second = await app.head();
  const [v2, v1] = await app.deployments();
  const ci = await mint({ scope: 'deploy', app: app.name, name: 'ci' });
  const post = (action, body, headers?) => call(ci, 'POST', `/v1/apps/${app.name}/${action}`, body, headers);
  await post('rollback', {});
  await api(sandbox, 'POST', `/v1/apps/${app.name}/activate`, { id: v2.id.slice(0, 8) });
  await post('build', { ref: 'nope' }, { Accept: 'application/x-ndjson' });
  await post('scale', { gears: 2 });
  succeeded(await app.push('main:side'));
  expect((await app.tryRelease(hook('build', 'exit 1'))).status).toBe(1);

  const pusher = { who: expect.stringMatching(/^token \w{8}$/), from: '127.0.0.1' };
  const [byCi, local] = [
    { who: `token ${ci.id} (ci)`, from: '127.0.0.9' },
    { who: 'local', from: 'local' },
  ];
  expect(await json(sandbox.gear(['audit', '-a', app.name, '--lines', '9', '--json']))).toMatchObject([
    { ...pusher, action: 'deploy', outcome: 'ok', deployment: v1.id, ref: 'main', commit: first },
    { ...pusher, action: 'deploy', outcome: 'ok', deployment: v2.id, ref: 'main', commit: second },
    { ...local, action: 'token create', details: { id: ci.id, scope: 'deploy', name: 'ci' } },
    { ...byCi, action: 'rollback', outcome: 'ok', deployment: v1.id, commit: first },
    { ...local, action: 'activate', outcome: 'ok', deployment: v2.id, commit: second },
    { ...byCi, action: 'build', outcome: 'failed', error: 'ref_not_found', ref: 'nope' },
    { ...byCi, action: 'scale', outcome: 'refused' },
    { ...pusher, action: 'push', outcome: 'ok', deployment: null, details: { pushed: ['refs/heads/side'] } },
    { ...pusher, action: 'deploy', outcome: 'failed', error: 'hook_failed', commit: await app.head() },
  ]);
  expect((await sandbox.gear(['audit'])).stdout).toMatch(
    new RegExp(
      `\\(ci\\) +127.0.0.9 +${app.name} +rollback +ok +${v1.id.slice(0, 8)} main commit=${first.slice(0, 8)}`,
    ),
  );
  expect((await sandbox.gear(['audit', '-a', 'absent'])).stderr).toContain('app_not_found');
});

test('the trail is private, and has the names of variables but no secret', async () => {
  const app = await create();
  const [admin, path] = [await mint({ scope: 'admin' }), `/v1/apps/${app.name}`];
  const url = `http://me:hunter2@127.0.0.1:${sandbox.apiPort}/app.tgz?key=hunter2`;
  await call(admin, 'PATCH', `${path}/env`, { set: { PASSWORD: 'hunter2' } });
  await call(admin, 'PATCH', `${path}/env`, { unset: ['PASSWORD=hunter2'] });
  await call(admin, 'GET', `${path}/env`);
  await call(admin, 'POST', `${path}/deploy`, { url });
  await call(admin, 'POST', `${path}/deploy`, { ref: url });
  await call(admin, 'POST', `${path}/run`, { argv: ['echo', 'hunter2'] });
  await call(admin, 'DELETE', `/v1/tokens/${admin.token}`);
  await call(admin, 'DELETE', `/v1/apps/${admin.token}`);
  const bare = `http://127.0.0.1:${sandbox.apiPort}/app.tgz`;
  expect((await trailOf(app)).slice(-6)).toMatchObject([
    { action: 'env', outcome: 'ok', details: { set: ['PASSWORD'] } },
    { action: 'env' },
    { action: 'env list' },
    { action: 'deploy', ref: bare },
    { action: 'deploy', ref: bare },
    { action: 'run' },
  ]);
  expect(readFileSync(file, 'utf8')).not.toMatch(/hunter2|gear_[0-9a-f]/);
  const builds = await api(sandbox, 'GET', `${path}/builds`);
  const logs = await Promise.all(builds.map(({ id }) => api(sandbox, 'GET', `${path}/builds/${id}`)));
  expect([logs.length, JSON.stringify(logs).includes('hunter2')]).toEqual([2, false]);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

test('a token of one app sees only that app, and not an earlier one of its name', async () => {
  const app = await create();
  await create();
  const path = `/v1/apps/${app.name}`;
  // It outlasts its own token.
  expect((await call(await mint({ scope: 'admin', app: app.name }), 'DELETE', path)).status).toBe(200);
  expect((await trailOf(app)).at(-1)).toMatchObject({ action: 'destroy', outcome: 'ok' });
  await api(sandbox, 'POST', '/v1/apps', { name: app.name });
  const reader = await mint({ scope: 'read', app: app.name });
  for (const route of ['/v1/audit', `${path}/audit`]) {
    expect(JSON.parse((await call(reader, 'GET', route)).body)).toMatchObject([
      { app: app.name, action: 'create' },
      { app: app.name, action: 'token create' },
    ]);
  }
});

test('calls that are refused cannot flood the trail', { tags: 'slow' }, async () => {
  const [app, reader] = [await create(), await mint({ scope: 'read' })];
  const before = (await trailOf(app)).length;
  const stop = (token) => callAs(sandbox, token, 'POST', `/v1/apps/${app.name}/stop`);
  await Promise.all(Array.from({ length: MOST_FAILURES + 5 }, () => [stop(reader.token), stop('')]).flat());
  expect((await trailOf(app)).length - before).toBe(MOST_FAILURES);
});

test('a deploy that the daemon died in shows who began it', { tags: 'slow' }, async () => {
  const app = await create({ ...NODE_APP, ...hook('build', gate('build')) });
  const push = app.push();
  await app.reached('build');
  const begun = { who: expect.stringMatching(/^token /), action: 'deploy', commit: await app.head() };
  expect((await trailOf(app)).at(-1)).toMatchObject({ ...begun, outcome: 'running' });
  await sandbox.stopAgent('SIGKILL');
  await push;
  await sandbox.startAgent();
  expect((await trailOf(app)).at(-1)).toMatchObject({ ...begun, outcome: 'interrupted' });
});

test('a trail with no room fails no deploy, and catches up when there is room', {
  tags: 'slow',
}, async () => {
  const app = await create();
  renameSync(file, `${file}.aside`);
  symlinkSync('/dev/full', file);
  succeeded(await app.push());
  expect(await app.get()).toBe('v1');
  await expect.poll(() => sandbox.agentOutput).toMatch(/The audit trail cannot be written.*ENOSPC.*"deploy"/);
  rmSync(file);
  renameSync(`${file}.aside`, file);
  await app.configure({ cron: false });
  await sandbox.stopAgent('SIGKILL');
  await sandbox.startAgent();
  expect((await trailOf(app)).slice(-2)).toMatchObject([
    { action: 'deploy', outcome: 'ok', commit: await app.head() },
    { action: 'config', details: { set: ['cron'] } },
  ]);
});
