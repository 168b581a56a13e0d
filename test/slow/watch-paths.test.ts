// @module-tag slow
import { expect, test } from 'vitest';
import { succeeded, useAgent } from '../support/agent.ts';
import { visit } from '../support/groups.ts';

const { create, deploy } = useAgent();

const FILES = { 'site/index.html': 'one', 'site/notes.md': '', 'lib/a/x.txt': 'x', 'other/a.txt': '' };
const CONFIG = { root_directory: 'site', watch_paths: 'site/, lib/{a,b}, !**/*.md' };
const SKIPPED = 'Nothing was deployed: no file in watch_paths';

test('a push that changes no watched file moves the branch, deploys nothing, and says how to deploy', async () => {
  const app = await deploy(FILES, CONFIG);
  const { output } = await app.release({ 'other/a.txt': 'new', 'site/notes.md': 'new' });
  expect(output).toContain(SKIPPED);
  expect(output).toContain(`gear deploy -a ${app.name} main`);
  expect(await app.remoteRefs()).toContain(await app.head());
  expect(await app.get('/notes.md')).not.toBe('new');

  succeeded(await app.gear('deploy', 'main'));
  expect(await app.deployments()).toHaveLength(2);

  succeeded(await app.git('mv', 'lib/a/x.txt', 'other/x.txt'));
  const moved = await app.release({});
  expect(moved.output).toContain('"lib/{a,b}" in watch_paths matches no file');
  expect(await app.deployments()).toHaveLength(3);
});

test('a push is compared with what is deployed, also after a skipped push and a force push', async () => {
  const app = await deploy(FILES, CONFIG);
  await app.configure({ auto_deploy: false });
  await app.release({ 'site/index.html': 'two' });
  await app.configure({ auto_deploy: true });
  await app.release({ 'other/a.txt': 'new' });
  expect(await app.get()).toBe('two');

  succeeded(await app.git('push', '--force', 'gear', 'HEAD~2:main'));
  expect(await app.get()).toBe('one');
});

test('a push for another app does not undo a rollback', async () => {
  const app = await deploy(FILES, CONFIG);
  await app.release({ 'site/index.html': 'bad' });
  succeeded(await app.gear('rollback'));
  expect((await app.release({ 'other/a.txt': 'new' })).output).toContain('which was rolled back');
  expect(await app.get()).toBe('one');

  await app.release({ 'site/index.html': 'mended' });
  expect(await app.get()).toBe('mended');
});

test("a preview has its app's folder and watch_paths, and its first push deploys", async () => {
  const app = await create(FILES, { ...CONFIG, previews: 'branches' });
  const pushBranch = async (files) => {
    await app.commit(files);
    return succeeded(await app.git('push', 'gear', 'HEAD:refs/heads/trial')).output;
  };
  await pushBranch({ 'other/a.txt': 'first' });
  expect(await visit(app, 'trial')).toBe('one');
  expect(await pushBranch({ 'other/a.txt': 'second' })).toContain(SKIPPED);
  await pushBranch({ 'site/index.html': 'two' });
  expect(await visit(app, 'trial')).toBe('two');
});
