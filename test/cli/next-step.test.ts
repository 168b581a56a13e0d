import { expect, test } from 'vitest';
import { json, succeeded, useAgent } from '../support/agent.ts';

const { sandbox, deploy } = useAgent();

test('a deploy says when the work tree has commits that were not pushed', async () => {
  const shop = await deploy({ 'index.html': 'hello' });
  expect(succeeded(await shop.gear('deploy')).stderr).not.toContain('not pushed');
  await shop.commit({ 'index.html': 'newer' });
  expect(succeeded(await shop.gear('deploy')).stderr).toContain('not pushed: git push gear main');
});

test('an app that is created before the first commit says to make one', async () => {
  succeeded(await sandbox.run(['git', 'init', '--quiet', '--initial-branch=main', 'new']));
  const { stdout } = succeeded(await sandbox.gear(['create', 'new'], { cwd: `${sandbox.root}/new` }));
  expect(stdout).toContain('Commit your app, then deploy with: git push gear main');
});

test('a group of commands lists its things, with `list` or without', async () => {
  succeeded(await sandbox.gear(['create', 'lists']));
  for (const words of [
    ['token'],
    ['keys'],
    ['notify'],
    ...['env', 'webhooks', 'edges'].map((name) => [name, '-a', 'lists']),
  ])
    expect(await json(sandbox.gear([...words, '--json']))).toEqual(
      await json(sandbox.gear([...words, 'list', '--json'])),
    );
});
