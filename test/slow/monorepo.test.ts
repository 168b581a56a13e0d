// @module-tag slow
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appYml, hook, json, NODE_APP, succeeded, useAgent, version } from '../support/agent.ts';
import { entriesOf, tarOf } from '../support/archives.ts';
import { inFolder } from '../support/monorepo.ts';

const { sandbox, create, deploy, binary } = useAgent();

const TWO_APPS = {
  ...inFolder('apps/web', { ...NODE_APP, ...version('web') }),
  ...inFolder('apps/api', { ...NODE_APP, ...version('api') }),
};

test('a rollback and an archive keep the folder that they were built with', async () => {
  const app = await create(TWO_APPS);
  expect((await app.push()).output).toContain('gear config root_directory apps/api');

  const set = succeeded(await app.gear('config', 'root_directory', '.\\apps\\web\\'));
  expect(set.stdout).toContain('is now apps/web. It takes effect with the next build');
  expect(succeeded(await app.push()).output).toContain('Folder:  apps/web (root_directory)');
  expect(await app.get()).toContain('web');
  const [{ id }] = await app.deployments();
  const archive = join(sandbox.root, 'web.tar.gz');
  succeeded(await app.gear('archive', '-o', archive));

  await app.configure({ root_directory: 'apps/api', standby_seconds: 0 });
  succeeded(await app.gear('deploy'));
  expect(await app.get()).toContain('api');
  succeeded(await app.gear('rollback'));
  succeeded(await app.gear('restart'));
  expect(await app.get()).toContain('web');

  const copy = await binary({ root_directory: 'apps/api' });
  expect((await json(copy.gear('deploy', archive, '--json'))).id).toBe(id);
  expect(await copy.get()).toContain('web');
});

test("hooks, shared paths, assets and $GEAR_REPO_DIR are in the app's folder", async () => {
  const app = await create(
    {
      Procfile: 'web: cd backend && node server.js\n',
      'shared/name.txt': 'beside the app',
      ...inFolder('backend', {
        ...NODE_APP,
        ...hook('build', 'mkdir -p assets && cp ../shared/name.txt "assets/$(cat name).txt"'),
        ...appYml('shared_paths: [uploads]\nasset_paths: [/assets]\n'),
        name: 'first',
      }),
    },
    { root_directory: 'backend' },
  );
  expect(succeeded(await app.push()).output).toContain(
    'the Procfile at the top of the repository is not read',
  );
  expect(await app.evaluate('return process.cwd()')).toMatch(/\/repo\/backend$/);
  expect(await app.evaluate('return process.env.GEAR_REPO_DIR')).toMatch(/\/repo\/backend\/$/);
  await app.evaluate(
    `['uploads/a.txt', 'notes.db'].map((name) => require('fs').writeFileSync(name, 'kept'))`,
  );

  const { output } = await app.release({ 'backend/name': 'second' });
  expect(output).toContain('`shared_paths: [uploads, notes.db]`');
  expect(await app.evaluate(`return require('fs').readFileSync('uploads/a.txt', 'utf8')`)).toBe('kept');
  expect(await app.get('/assets/first.txt')).toBe('beside the app');
  succeeded(await app.gear('verify'));
});

test('a static site in a folder publishes nothing from above it, and a link may name the folder', async () => {
  const app = await create({ ...NODE_APP, 'docs/index.html': 'The manual' }, { root_directory: 'doc' });
  expect((await app.push()).output).toContain('Did you mean docs?');

  symlinkSync('docs', join(app.path, 'doc'));
  expect((await app.release({})).output).toContain('Folder:  docs (root_directory)');
  expect(await app.get()).toBe('The manual');
  expect((await app.request('/package.json')).status).toBe(404);
});

test('the only app is found, by gear plan too, and stays the app when another is added', async () => {
  const app = await deploy({ 'README.md': '', ...inFolder('backend', NODE_APP) });
  expect(succeeded(await app.gear('plan')).stdout).toContain('Folder:  backend (found in the repository)');

  const { output } = await app.release(inFolder('frontend', NODE_APP));
  expect(output).toContain('Folder:  backend (found in the repository)');
  const planned = await json(app.gear('plan', '--root-directory', './frontend/', '--json'));
  expect(planned.directory.value).toBe('frontend');
});

test("an artifact that holds only the app's folder is deployed from that folder", async () => {
  const app = await binary({ root_directory: 'apps/web' });
  const archive = tarOf(entriesOf(inFolder('apps/web', NODE_APP)));
  expect(succeeded(await app.pipe(archive, 'deploy', '-')).output).toContain('apps/web (root_directory)');
  expect(await app.get()).toBe('v1');
});
