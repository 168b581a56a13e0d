// @module-tag slow
import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, expect, test } from 'vitest';
import { hook, NODE_APP, succeeded, useAgent } from '../support/agent.ts';
import { NodeMirror } from '../support/node-mirror.ts';

// The versions are beyond any that a host has, so every one of them must be downloaded.

const mirror = new NodeMirror();
afterAll(() => mirror.close());
afterEach(() => (mirror.before = undefined));

const { sandbox, create, deploy, binary } = useAgent({
  async start(box) {
    if (mirror.files.size === 0)
      await mirror.start(
        ['90.1.0', '90.2.0', '91.0.0', '92.0.0', '93.0.0', '94.0.0', '95.0.0', '96.0.0'],
        ['80.0.0', '81.0.0'],
      );
    Object.assign(box.env, {
      NODEJS_ORG_MIRROR: `${mirror.url}/dist`,
      npm_config_registry: `${mirror.url}/npm/`,
      npm_config_cache: undefined,
    });
    await box.startAgent('--node-source', 'auto');
  },
});

const pinned = (version) => ({ ...NODE_APP, '.nvmrc': `${version}\n` });
const releaseOf = (app) => app.evaluate("return process.env.RELEASE ?? 'host'");
const store = () => join(sandbox.home, 'runtimes');
const held = () => readdirSync(store());
const removeStore = () => execFileSync('sh', ['-c', 'chmod -R u+w "$0" && rm -r "$0"', store()]);

async function restartAgent(signal, ...flags) {
  await sandbox.stopAgent(signal);
  await sandbox.startAgent('--node-source', 'auto', ...flags);
}

test('an app gets the Node that it asks for, a rollback the one that it had, and an unused one is removed', async () => {
  const app = await create(
    { ...pinned(90), ...hook('build', 'echo "built on $(node --version)"') },
    { keep_deployments: 2, standby_seconds: 0 },
  );
  expect(succeeded(await app.push()).output).toContain('built on v90.2.0');
  expect(await releaseOf(app)).toBe('90.2.0');
  expect(succeeded(await app.gear('run', '--', 'node', '--version')).stdout).toBe('v90.2.0');
  expect(statSync(join(store(), 'node-90.2.0/bin/node')).mode & 0o777).toBe(0o555);

  await app.release(pinned('v91.0.0'));
  expect(await releaseOf(app)).toBe('91.0.0');
  mirror.requests.length = 0;
  succeeded(await app.gear('rollback'));
  expect(await releaseOf(app)).toBe('90.2.0');
  await app.release(pinned('^90.1'));
  expect(mirror.requests, 'the host holds a version that fits').toEqual([]);

  await app.release({ '.nvmrc': null });
  await app.release({ 'README.md': '' });
  expect(await releaseOf(app)).toBe('host');
  await expect.poll(held).toEqual([]);
});

test('apps that ask for one version at once share one download, and it goes with the last of them', async () => {
  const apps = [await create(pinned('92.0.0')), await create(pinned('92.0.0'))];
  const { promise, resolve } = withResolvers();
  mirror.before = () => promise;
  const pushes = apps.map((app) => app.push());
  for (const app of apps) await expect.poll(() => app.file('cache/runtimes.json')).toContain('92.0.0');
  resolve();
  (await Promise.all(pushes)).forEach(succeeded);
  expect(mirror.downloadsOf('92.0.0')).toBe(1);

  succeeded(await apps[0].gear('destroy', apps[0].name, '--yes'));
  expect(held()).toEqual(['node-92.0.0']);
  succeeded(await apps[1].gear('destroy', apps[1].name, '--yes'));
  expect(held()).toEqual([]);
});

test('a download that fails its checksum or cannot be had fails the deploy, and the app keeps serving', async () => {
  const app = await deploy();
  mirror.files.set(mirror.archivePath('93.0.0'), mirror.files.get(mirror.archivePath('92.0.0')));
  expect((await app.tryRelease(pinned(93))).output).toContain('does not match its SHASUMS256.txt');
  mirror.files.set(mirror.packagePath('81.0.0'), mirror.files.get(mirror.packagePath('80.0.0')));
  expect((await app.tryRelease(pinned('81.0.0'))).output).toContain('does not match its integrity');
  expect((await app.tryRelease(pinned(99))).output).toContain(
    'has no version for this host that fits "99" in .nvmrc',
  );
  expect(await releaseOf(app)).toBe('host');
  await expect.poll(held).toEqual([]);
});

test("npm's packages stand in where the official releases give no answer", async () => {
  mirror.before = (path) => path.startsWith('/dist') && new Promise(() => {});
  const app = await create(pinned(80));
  expect(succeeded(await app.push()).output).toContain('(it does not answer); trying the npm registry');
  expect(await releaseOf(app)).toBe('80.0.0');
});

test('an agent that is killed in a download leaves nothing of it', async () => {
  const app = await create(pinned(94));
  mirror.before = (path) => path.endsWith('.tar.gz') && new Promise(() => {});
  const push = app.push();
  await expect.poll(() => mirror.downloadsOf('94.0.0')).toBe(1);
  await restartAgent('SIGKILL');
  await push;
  expect(held()).toEqual([]);
  mirror.before = undefined;
  succeeded(await app.push());
  expect(await releaseOf(app)).toBe('94.0.0');
});

test('an archive and a restart get their runtime again, before anything is stopped', async () => {
  const app = await deploy(pinned(95), { deploy_strategy: 'recreate' });
  const archive = join(sandbox.root, 'app.tar.gz');
  succeeded(await app.gear('archive', '--output', archive));
  removeStore();
  const copy = await binary({ runtimes: 'host' });
  succeeded(await copy.gear('deploy', archive));
  expect(await releaseOf(copy)).toBe('95.0.0');

  removeStore();
  mirror.files.delete(mirror.archivePath('95.0.0'));
  const pid = await app.evaluate('return process.pid');
  expect((await app.gear('restart')).output).toContain('Node could not be downloaded');
  expect(await app.evaluate('return process.pid')).toBe(pid);
});

test("with runtimes set to host, an app gets the host's Node and is told how to get its own", async () => {
  const app = await create(pinned(90), { runtimes: 'host' });
  expect(succeeded(await app.push()).output).toMatch(
    /"90" in .nvmrc is not honoured.*gear config runtimes auto/,
  );
  expect(await releaseOf(app)).toBe('host');
});

test('an app that pins nothing gets a Node that its dependencies accept, and the registry is asked once', async () => {
  mirror.files.set('/npm/framework/2.0.0', JSON.stringify({ engines: { node: '^90.1.0' } }));
  const app = await create({
    ...NODE_APP,
    'package.json': JSON.stringify({ dependencies: { framework: '^2.0.0' } }),
    // The hook ends each build once the runtime is chosen, since the mirror has no such package to install.
    ...hook('pre_build', 'false'),
  });
  expect((await app.push()).output).toContain(
    'Using Node 90.2.0, for "^90.1.0" in the package framework@2.0.0',
  );
  mirror.requests.length = 0;
  expect((await app.push()).output).toContain('Using Node 90.2.0');
  expect(mirror.requests).toEqual([]);
});

test("a mirror's URL is reached through the agent's proxy, and its password is never shown", async () => {
  const { no_proxy } = sandbox.env;
  Object.assign(sandbox.env, { http_proxy: mirror.url, no_proxy: undefined });
  await restartAgent('SIGTERM', '--node-source', `${mirror.url.replace('//', '//ada:hunter2@')}/dist/`);
  Object.assign(sandbox.env, { http_proxy: undefined, no_proxy });
  const app = await deploy(pinned(96));
  expect(await releaseOf(app)).toBe('96.0.0');
  expect(mirror.requests, 'a proxy is sent the whole URL').toContain(
    mirror.url + mirror.archivePath('96.0.0'),
  );
  const { output } = await app.tryRelease(pinned('80.0.0'));
  expect(output).toContain(`${mirror.url}/dist/v80.0.0/SHASUMS256.txt answered 404`);
  expect(output + sandbox.agentOutput).not.toContain('hunter2');
});

function withResolvers() {
  let resolve;
  return { promise: new Promise((done) => (resolve = done)), resolve };
}
