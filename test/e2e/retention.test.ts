import { existsSync, mkdirSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { gate, hook, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';

const { sandbox, deploy } = useAgent();

test('failures use no slot: with keep 2, the good version outlives five bad ones', async () => {
  const app = await deploy(NODE_APP, { keep_deployments: 2, standby_seconds: 0 });
  for (let number = 0; number < 5; number++) {
    expect((await app.tryRelease({ 'server.js': `process.exit(${number})` })).status).toBe(1);
  }
  expect(await app.statuses()).toEqual(['error', 'active']);
  await app.release(version('v2'));
  expect(await app.statuses()).toEqual(['active', 'deprecated']);
  expect(app.onDisk()).toEqual((await app.deployments()).map(({ dir }) => dir).sort());
  succeeded(await app.gear('rollback'));
  expect(await app.get()).toBe('v1');
});

test('with keep 1, a deployment that is draining or has a command running in it is pruned only afterwards', {
  tags: 'slow',
}, async () => {
  const app = await deploy(NODE_APP, { keep_deployments: 1, standby_seconds: 0, drain_timeout: 600 });
  const command = app.gear('run', `${gate('run')}; cat server.js`);
  await app.reached('run');
  await app.release(version('v2'));
  const slow = app.get('/until/slow');
  await app.reached('slow');
  await app.release(version('v3'));
  expect(app.onDisk()).toHaveLength(3);
  app.open('slow');
  app.open('run');
  expect([await slow, (await command).stdout]).toEqual(['v2', expect.stringContaining("'v1'")]);
  await expect.poll(() => app.onDisk().length).toBe(1);
});

test('each rollback goes one further back, and one can roll forward again', { tags: 'slow' }, async () => {
  const app = await deploy();
  await app.release(version('v2'));
  await app.release(version('v3'));
  const [newest] = await app.deployments();
  for (const expected of ['v2', 'v1']) {
    succeeded(await app.gear('rollback'));
    expect(await app.get()).toBe(expected);
  }
  expect(await app.gear('rollback')).toMatchObject({
    status: 1,
    output: expect.stringContaining('no earlier deployment'),
  });
  succeeded(await app.gear('activate', newest.id));
  expect(await app.get()).toBe('v3');
});

test('only a deployment that once served is a rollback target', async () => {
  const app = await deploy(NODE_APP, { standby_seconds: 0 });
  await app.release(version('v2'));
  await app.commit(version('never'));
  succeeded(await app.push('main:next'));
  const { id } = JSON.parse((await app.gear('build', 'next', '--json')).stdout);
  const halfBuilt = join(app.home, 'app-deployments/29991231_235959-0badc0de');
  mkdirSync(join(halfBuilt, 'repo'), { recursive: true });
  utimesSync(halfBuilt, new Date(), new Date());

  expect((await app.gear('rollback', id)).output).toContain('has never served');
  expect((await app.gear('rollback', '0badc0de')).output).toContain('deployment_not_found');
  succeeded(await app.gear('rollback'));
  expect(await app.get()).toBe('v1');
});

test('pruning follows no link', async () => {
  const links = hook(
    'build',
    'ln -s "$GEAR_DATA_DIR" uploads; ln -sr "$GEAR_DATA_DIR" "$GEAR_DEPENDENCIES_DIR/data"',
  );
  const app = await deploy({ ...NODE_APP, ...links }, { keep_deployments: 1, standby_seconds: 0 });
  app.touch('precious');
  expect(existsSync(join(app.home, 'app-root/dependencies/data/precious'))).toBe(true);
  await app.release(version('v2'));
  await expect.poll(() => [app.onDisk().length, readdirSync(join(app.home, 'trash'))]).toEqual([1, []]);
  expect(existsSync(app.data('precious'))).toBe(true);
});

test('order and pruning stay right when the clock goes back a day', { tags: 'slow' }, async () => {
  const app = await deploy(NODE_APP, { keep_deployments: 2, standby_seconds: 0 });
  await app.release(version('v2'));
  const clock = join(sandbox.root, 'yesterday.cjs');
  writeFileSync(
    clock,
    `const Real = Date;
     globalThis.Date = class extends Real {
       constructor(...given) { super(...(given.length ? given : [Date.now()])); }
       static now() { return Real.now() - 86400000; }
     };`,
  );
  await sandbox.stopAgent('SIGTERM');
  sandbox.command.splice(1, 0, '--require', clock);
  await sandbox.startAgent();
  await app.release(version('v3'));
  await expect.poll(app.statuses).toEqual(['active', 'deprecated']);
  const [newer, older] = await app.deployments();
  expect(newer.dir < older.dir).toBe(true);
  succeeded(await app.gear('rollback'));
  expect(await app.get()).toBe('v2');
});
