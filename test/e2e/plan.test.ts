import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { json, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';

const { sandbox, create } = useAgent();

const withNoDaemon = (app, ...args) =>
  sandbox.gear(['plan', ...args], { cwd: app.path, env: { GEAR_HOME: `${sandbox.root}/none` } });

test('gear plan needs no daemon, and prints what the push then prints and stores', {
  tags: 'slow',
}, async () => {
  const app = await create({ ...NODE_APP, Procfile: 'web: API_TOKEN=hunter2 node server.js' });
  const planned = succeeded(await withNoDaemon(app));
  expect(planned.stdout).toContain('Start:   API_TOKEN=*** node server.js (Procfile)');
  expect(planned.stderr).toBe('');
  const { output } = succeeded(await app.push());
  for (const line of planned.stdout.split('\n')) expect(output).toContain(`--> ${line}`);
  const stored = JSON.parse(app.file('app-root/dependencies/gearshift-plan.json'));
  expect(stored.plan.start).toEqual((await json(withNoDaemon(app, '--json'))).start);
});

test('gear plan leaves out what git ignores, names uncommitted changes, and changes no file', {
  tags: 'slow',
}, async () => {
  const app = await create({ 'index.html': 'Hello', '.gitignore': 'dist\n' });
  app.write({ 'dist/index.html': 'A local build' });
  expect(succeeded(await withNoDaemon(app)).output).toContain('the files in the repository');

  app.write({ 'Package.json': '{}', ...version('v2') });
  const before = readdirSync(app.path);
  const { stdout, stderr } = succeeded(await withNoDaemon(app));
  expect(stdout).toContain('node cartridge (package.json)');
  expect(stderr).toContain('not committed');
  expect(readdirSync(app.path)).toEqual(before);
});

test('gear plan fails as the push would, for a language that is not built', { tags: 'slow' }, async () => {
  const app = await create({ 'Cargo.toml': '[package]\n', 'src/main.rs': 'fn main() {}\n' });
  const { status, stdout } = await withNoDaemon(app, '--json');
  const { error } = JSON.parse(stdout);
  expect(status).toBe(1);
  expect(error.code).toBe('no_cartridge');
  expect((await app.push()).output).toContain(error.hint);
});
