import { execFileSync } from 'node:child_process';
import { expect, onTestFinished, test } from 'vitest';
import { appOfWorkTree } from '../../src/cli/remote-name.ts';
import { directoryWith } from '../support/temp.ts';

const url = (app) => `http://127.0.0.1:7700/git/${app}.git`;

test.for([
  ['as git wrote it', 'true', 'shop'],
  ['from a folder below', 'mkdir -p a/b; cd a/b', 'shop'],
  ['with a second URL', `git config --add remote.gear.url ${url('other')}`, 'other'],
  ['in a later section', `printf '[x]\n[remote "gear"]\n url=${url('other')}' >> .git/config`, 'other'],
  [
    'through an include',
    `git config -f .git/more remote.gear.url ${url('other')}; git config include.path more`,
    'other',
  ],
  [
    'in a linked work tree',
    'git -c user.name=a -c user.email=a@example.com commit -q --allow-empty -m a; git worktree add -q w; cd w',
    'shop',
  ],
  ['in a repository inside it', 'git init -q inner; cd inner', undefined],
  ['in a bare repository inside it', 'git init -q --bare inner; cd inner', undefined],
])("the work tree's app is the one that git would name: %s", ([, script, app]) => {
  const [before, cwd] = [process.cwd(), directoryWith()];
  const setUp = `git init -q; git remote add gear ${url('shop')}; ${script}; pwd`;
  onTestFinished(() => process.chdir(before));
  process.chdir(execFileSync('sh', ['-ec', setUp], { cwd, encoding: 'utf8', stdio: 'pipe' }).trim());
  expect(appOfWorkTree()).toBe(app);
});
