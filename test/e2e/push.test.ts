import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { WorkTree } from '../../tools/sandbox.ts';
import { gate, hook, NODE_APP, processesOf, succeeded, useAgent, version } from '../support/agent.ts';

const { sandbox, create, deploy } = useAgent();

/** A push whose output can be read while it runs, in a process group of its own as under a shell. */
function startPush(app, ...args) {
  const git = spawn('git', ['push', 'gear', ...args], { cwd: app.path, env: sandbox.env, detached: true });
  const push = {
    output: '',
    status: once(git, 'close').then(([status]) => status),
    kill: (signal) => process.kill(-Number(git.pid), signal),
  };
  git.stderr.on('data', (text) => (push.output += text));
  return push;
}

test('a push deploys into app-deployments/<time>-<id>, and both links point there', async () => {
  const app = await create();
  const { output } = succeeded(await app.push());
  const [deployment] = await app.deployments();
  expect(deployment).toMatchObject({ status: 'active', ref: 'main', commit: await app.head() });
  expect(deployment.dir).toMatch(new RegExp(`^\\d{8}_\\d{6}-${deployment.id.slice(0, 8)}$`));
  expect(deployment.activations).toHaveLength(1);
  expect(output).toContain(`${deployment.id.slice(0, 8)} is live at http://${app.host}:${sandbox.httpPort}`);
  for (const link of ['repo', 'dependencies']) {
    expect(realpathSync(join(app.home, 'app-root', link))).toBe(
      join(app.home, 'app-deployments', deployment.dir, link),
    );
  }
  expect(JSON.parse(app.file(`app-deployments/${deployment.dir}/metadata.json`)).id).toBe(deployment.id);
  expect(await app.evaluate('return process.cwd()')).toBe(
    join(app.home, 'app-deployments', deployment.dir, 'repo'),
  );
});

test('a failed deploy fails the whole push, and the same push can be retried', async () => {
  const app = await deploy();
  const before = await app.remoteRefs();
  await app.commit({ ...version('v2'), ...hook('build', 'test -e "$GEAR_DATA_DIR/fixed"') });
  await app.git('tag', '-a', 'v2', '-m', 'Two');
  const failed = await app.push('main', 'main:other', 'v2');
  expect(failed.status).toBe(1);
  expect(failed.output).toMatch(/remote rejected.*main -> main \(The build hook exited with status 1/);
  expect(await app.remoteRefs()).toBe(before);
  expect(await app.get()).toBe('v1');

  app.touch('fixed');
  succeeded(await app.push('main', 'main:other', 'v2'));
  expect(await app.get()).toBe('v2');
  expect((await app.remoteRefs()).split('\n')).toHaveLength(3);
});

test('a push that deploys nothing says why, and stores what was pushed', async () => {
  const app = await create();
  expect(succeeded(await app.push('main:topic')).output).toMatch(
    /Nothing was deployed.*first of main and master.*gear deploy topic/,
  );
  succeeded(await app.push('main:master'));
  expect((await app.gear('config', 'deployment_branch')).stdout).toBe('master');

  await app.commit(version('v2'));
  await app.git('tag', 'v2');
  expect(succeeded(await app.push('main')).output).toContain('the deployment branch is master');
  expect(succeeded(await app.push('v2')).output).toContain('gear deploy v2');
  expect(succeeded(await app.push(':master')).output).toContain('master was deleted');
  succeeded(await app.gear('config', 'auto_deploy', 'NO'));
  expect(succeeded(await app.push('main:master')).output).toContain('auto_deploy is off');
  expect(await app.get()).toBe('v1');

  succeeded(await app.gear('deploy'));
  expect(await app.get()).toBe('v2');
});

test('a first push that fails does not settle the deployment branch', { tags: 'slow' }, async () => {
  const app = await create({ 'README.md': 'Nothing to run.' });
  expect((await app.push('main:master')).output).toContain('Nothing here says how to start the app');
  await app.release(NODE_APP);
  expect(await app.get()).toBe('v1');
});

test('a branch, a tag or a commit can be pushed now and deployed later', async () => {
  const app = await deploy(NODE_APP, { deployment_branch: 'main' });
  const first = await app.head();
  await app.commit(version('v2'));
  await app.git('tag', '-a', 'two', '-m', 'Two');
  await app.commit(version('v3'));
  succeeded(await app.push('main:next', 'two'));

  const { id } = JSON.parse(succeeded(await app.gear('build', 'next', '--json')).stdout);
  expect(await app.get()).toBe('v1');
  expect(await app.statuses()).toEqual(['ready', 'active']);
  succeeded(await app.gear('activate', id.slice(0, 6)));
  expect(await app.get()).toBe('v3');
  succeeded(await app.gear('deploy', 'two'));
  expect(await app.get()).toBe('v2');
  succeeded(await app.gear('deploy', first.slice(0, 9)));
  expect(await app.get()).toBe('v1');
  expect(app.onDisk()).toHaveLength(3);
  for (const ref of ['nowhere', '--all'])
    expect((await app.gear('deploy', '--', ref)).output).toContain('ref_not_found');
});

test('a force push deploys, and the commit that it replaced can still be rolled back to and rebuilt', {
  tags: 'slow',
}, async () => {
  const app = await deploy();
  await app.release(version('v2'));
  const replaced = await app.head();
  await app.git('reset', '--hard', 'HEAD~');
  await app.commit(version('v3'));
  succeeded(await app.push('--force', 'main'));
  expect(await app.get()).toBe('v3');
  succeeded(
    await sandbox.run([
      'git',
      '-C',
      join(app.home, 'git', `${app.name}.git`),
      'gc',
      '--quiet',
      '--prune=now',
    ]),
  );
  succeeded(await app.gear('deploy', replaced));
  expect(await app.get()).toBe('v2');
  expect((await app.push('main:refs/gear/mine')).status).toBe(1);
});

test('an app of type binary refuses git deploys', { tags: 'slow' }, async () => {
  const app = await deploy();
  await app.configure({ deployment_type: 'binary' });
  for (const refused of [
    await app.tryRelease(version('v2')),
    await app.gear('deploy', 'main'),
    await app.gear('build', 'main'),
  ]) {
    expect(refused).toMatchObject({
      status: 1,
      output: expect.stringContaining('deployment_type is binary'),
    });
  }
});

test('a large push arrives chunked and whole, and the repository can be cloned', {
  tags: 'slow',
}, async () => {
  const blob = randomBytes(24 << 20);
  const app = await create({ ...NODE_APP, 'big.bin': blob });
  const { output } = succeeded(
    await sandbox.run(['git', 'push', '--verbose', 'gear', 'main'], { cwd: app.path }),
  );
  expect(output).toContain('(chunked)');
  expect(readFileSync(join(app.home, 'app-root/repo/big.bin')).equals(blob)).toBe(true);

  // So many refs make git compress its request.
  await sandbox.run(
    ['sh', '-c', 'for n in $(seq 60); do git commit -q --allow-empty -m $n; git tag t$n; done'],
    { cwd: app.path },
  );
  succeeded(await app.push('--tags'));
  const token = (await app.gear('token', 'create', '--scope', 'read')).stdout;
  const url = (await app.status()).git_url.replace('//', `//anyone:${token}@`);
  succeeded(await sandbox.run(['git', 'clone', '--quiet', url, 'clone']));
  expect(statSync(join(sandbox.root, 'clone/big.bin')).size).toBe(blob.length);
});

test('hook output reaches the user while the hook still runs', { tags: 'slow' }, async () => {
  const app = await create({
    ...NODE_APP,
    ...hook('build', `echo 'to stdout'; echo 'to stderr' > /dev/stderr; ${gate('build')}`),
  });
  const push = startPush(app, 'main');
  await expect.poll(() => push.output).toMatch(/to stdout.*to stderr/s);
  app.open('build');
  expect(await push.status).toBe(0);
});

test('pushes queue: one that contains the first follows it, and one that would undo it is refused', async () => {
  const app = await deploy();
  await app.git('checkout', '-qb', 'rival');
  await app.commit(version('rival'));
  await app.git('checkout', '-q', 'main');
  await app.commit({ ...version('v2'), ...hook('build', gate('build')) });
  await app.commit(version('v3'));
  const pushes = [startPush(app, 'main~:main')];
  await app.reached('build');
  for (const refspec of ['main', 'rival:main']) {
    pushes.push(startPush(app, refspec));
    await expect.poll(() => pushes.at(-1).output).toContain('Waiting for earlier work');
  }
  app.open('build');
  expect(await Promise.all(pushes.map(({ status }) => status))).toEqual([0, 0, 1]);
  expect(pushes[2].output).toContain('Another push moved refs/heads/main');
  expect(await app.get()).toBe('v3');
  expect(await app.remoteRefs()).toContain(await app.head());
});

test.for(['pre_build', 'build', 'prepare'])(
  'Ctrl-C during %s cancels the deploy, and needs no unlocking',
  { tags: 'slow' },
  async (stage) => {
    const app = await deploy();
    const before = await app.remoteRefs();
    await app.commit({ ...version('v2'), ...hook(stage, gate(stage)) });
    const push = startPush(app, 'main');
    await app.reached(stage);
    push.kill('SIGINT');
    await expect.poll(() => processesOf(join(app.home, 'staging'))).toEqual([]);
    await expect.poll(() => existsSync(join(app.home, 'staging'))).toBe(false);
    expect([await app.get(), await app.remoteRefs()]).toEqual(['v1', before]);
    app.open(stage);
    succeeded(await app.push());
    expect(await app.get()).toBe('v2');
  },
);

test.for(['deploy', 'post_deploy'])(
  'a client killed during %s leaves the deploy to finish and move the ref',
  { tags: 'slow' },
  async (stage) => {
    const app = await deploy();
    await app.commit({ ...version('v2'), ...hook(stage, `${gate(stage)}; echo 'to no one'`) });
    const push = startPush(app, 'main');
    await app.reached(stage);
    push.kill('SIGKILL');
    await push.status;
    app.open(stage);
    await expect.poll(app.remoteRefs).toContain(await app.head());
    expect(await app.get()).toBe('v2');
  },
);

test('a ref that git could not store is refused before anything is deployed', { tags: 'slow' }, async () => {
  const app = await create();
  succeeded(await app.push('main:refs/heads/main/old'));
  expect((await app.push()).output).toContain("'refs/heads/main/old' exists");
  expect(await app.deployments()).toEqual([]);
});

test('a Git LFS pointer is refused by path', async () => {
  const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${'4d'.repeat(32)}\nsize 12345\n`;
  const app = await create({ ...NODE_APP, 'assets/my logo.png': pointer });
  expect(await app.push()).toMatchObject({
    status: 1,
    output: expect.stringContaining('"assets/my logo.png" is a Git LFS pointer'),
  });
});

async function repositoryWith(name, files) {
  const tree = new WorkTree(sandbox, name);
  tree.write(files);
  await tree.git('init', '--quiet', '--initial-branch=main');
  await tree.commit({});
  return tree;
}

const addSubmodule = async (parent, url, path) =>
  succeeded(await parent.git('-c', 'protocol.file.allow=always', 'submodule', 'add', url, path));

test('submodules are deployed at the pushed commit, nested ones too', async () => {
  await repositoryWith('icons', { 'icon.txt': 'icon' });
  const theme = await repositoryWith('theme', { 'style.css': 'pinned' });
  await addSubmodule(theme, '../icons', 'icons');
  await theme.commit({});
  const app = await deploy();
  await addSubmodule(app, theme.path, 'vendor/my theme');
  await app.commit({});
  await theme.commit({ 'style.css': 'newer' });
  succeeded(await app.push('main:next'));
  succeeded(await app.gear('deploy', 'next'));
  const deployed = (name) => app.file(`app-root/repo/vendor/my theme/${name}`);
  expect([deployed('style.css'), deployed('icons/icon.txt')]).toEqual(['pinned', 'icon']);
  expect(existsSync(join(app.home, 'app-root/repo/vendor/my theme/.git'))).toBe(false);
});

test('a submodule that cannot be fetched is refused by path, with no password shown, until its commit is pushed', {
  tags: 'slow',
}, async () => {
  const library = await repositoryWith('library', { 'lib.txt': 'private' });
  const app = await create();
  await addSubmodule(app, library.path, 'lib');
  await app.git(
    'config',
    '-f',
    '.gitmodules',
    'submodule.lib.url',
    `http://me:hunter2@127.0.0.1:${sandbox.httpPort}/library.git`,
  );
  const { status, output } = await app.tryRelease({});
  expect([status, output]).toEqual([1, expect.stringContaining('The submodule "lib" is at commit')]);
  expect(output).not.toContain('hunter2');

  succeeded(await app.git('fetch', library.path, 'main'));
  succeeded(await app.push('FETCH_HEAD:refs/submodules/lib'));
  succeeded(await app.push());
  expect(app.file('app-root/repo/lib/lib.txt')).toBe('private');
});

test('gear abort ends a deploy that hangs, and a rollback does not wait for post_deploy', async () => {
  const app = await deploy();
  await app.release(version('v2'));
  for (const [stage, command] of [
    ['build', 'abort'],
    ['deploy', 'abort'],
    ['post_deploy', 'rollback'],
  ]) {
    await app.commit({ '.gear': null, ...version('v3'), ...hook(stage, gate(stage)) });
    const push = app.push();
    await app.reached(stage);
    expect((await app.status()).activity).toBe(`Running the ${stage} hook`);
    succeeded(await app.gear(command));
    expect([await app.get(), (await push).status]).toEqual(['v2', 1]);
  }
});

test('a clean build puts right a deployment that was damaged while it ran', { tags: 'slow' }, async () => {
  const app = await deploy();
  succeeded(await app.gear('run', 'rm server.js; touch stray'));
  succeeded(await app.gear('run', 'true'));
  expect(succeeded(await app.gear('deploy', '--force-clean-build')).output).toContain('Put right 2 path(s)');
  succeeded(await app.gear('verify'));
  expect(app.onDisk()).toHaveLength(1);
});
