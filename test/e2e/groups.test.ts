import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json as jsonOf } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { api, hook, json, NODE_APP, succeeded, useAgent } from '../support/agent.ts';
import { tgzOf } from '../support/archives.ts';
import { appNames, groupNames, groupsOf, page, visit } from '../support/groups.ts';
import { callAs, signIn } from '../support/routes.ts';
import { requestEvent, sender } from '../support/webhooks.ts';

const { sandbox, create, deploy, binary } = useAgent();

const BROKEN = hook('build', 'echo broken; exit 1');
const MENDED = hook('build', 'true');
const previews = { previews: 'branches' };

async function pushTo(app, branch, files) {
  await app.commit(files);
  return app.push(`+HEAD:refs/heads/${branch}`);
}

test('a pushed branch gets a URL and a history of its own, and goes with the branch', async () => {
  const app = await deploy(page('production'));
  const off = await pushTo(app, 'add-login', page('zero'));
  expect(off.output).toContain(`gear config -a ${app.name} previews branches`);
  await app.configure(previews);
  const own = `${app.name}--add-login`;
  const { output } = succeeded(await pushTo(app, 'add-login', page('one')));
  expect(output).toMatch(new RegExp(`live at http://add-login.${app.host}:\\d+.*-a ${own}`, 's'));
  expect(output).not.toContain('Nothing was deployed');
  await app.git('reset', '--hard', 'HEAD~2');
  succeeded(await pushTo(app, 'add-login', page('forced')));
  expect([await visit(app, 'add-login'), await app.get()]).toEqual(['forced', 'production']);

  const refs = await app.remoteRefs();
  expect(await pushTo(app, 'add-login', BROKEN)).toMatchObject({
    status: 1,
    output: expect.stringContaining('broken'),
  });
  expect([await app.remoteRefs(), await visit(app, 'add-login')]).toEqual([refs, 'forced']);
  succeeded(await sandbox.gear(['rollback', '-a', own]));
  expect(await visit(app, 'add-login')).toBe('one');
  await api(sandbox, 'POST', `/v1/apps/${own}/domains`, { domains: [`more.${app.host}`] });
  expect([await visit(app, 'more'), await visit(app, 'add-login')]).toEqual(['one', 'one']);
  expect((await app.gear('groups')).stdout).toMatch(new RegExp(`add-login +branch +${own} +running`));
  expect((await app.gear('apps')).stdout).toContain(`\n  ${own} `);

  succeeded(await app.push(':add-login'));
  expect([await appNames(sandbox), await visit(app, 'add-login')]).toEqual([[app.name], 404]);
  expect(await app.remoteRefs()).not.toContain('add-login');
});

test('a branch that is broken or over the cap is refused alone, and leaves nothing behind', {
  tags: 'slow',
}, async () => {
  const app = await create(page('one'), { ...previews, max_previews: 1 });
  await app.git('branch', 'good');
  await app.commit(BROKEN);
  await app.git('branch', 'bad');
  await app.commit({ ...MENDED, ...page('two') });
  expect((await app.push('--atomic', 'main', 'bad')).status).toBe(1);
  expect([await app.remoteRefs(), await appNames(sandbox)]).toEqual(['', [app.name]]);

  const { status, output } = await app.push('main', 'bad', 'good', 'main:more');
  expect([status, await app.get(), await visit(app, 'good')]).toEqual([1, 'two', 'one']);
  expect(output).toMatch(/too_many_groups.*no room for more.*max_previews 2/s);
  expect((await app.remoteRefs()).match(/(?<=heads\/)\w+/g)).toEqual(['good', 'main']);
  expect(await appNames(sandbox)).toEqual([app.name, `${app.name}--good`]);
  succeeded(await app.push('main:more', ':good'));
  expect(await groupNames(app)).toEqual(['more']);
});

test("the log of a first build that failed outlasts its preview, and later pushes crowd out none of the app's", {
  tags: 'slow',
}, async () => {
  const app = await deploy(page('one'), previews);
  expect((await pushTo(app, 'topic', BROKEN)).status).toBe(1);
  succeeded(await pushTo(app, 'topic', MENDED));
  succeeded(await pushTo(app, 'topic', page('two')));
  const builds = await api(sandbox, 'GET', `/v1/apps/${app.name}/builds`);
  expect(builds).toMatchObject([
    { action: 'new group', ref: 'topic', outcome: 'ok' },
    { action: 'new group', ref: 'topic', outcome: 'failed' },
    { action: 'deploy', ref: 'main' },
  ]);
  expect((await app.gear('builds', builds[1].id)).stdout).toContain('broken');

  const { token } = await api(sandbox, 'POST', '/v1/tokens', { scope: 'deploy', app: app.name });
  const session = await signIn(sandbox, token);
  const own = await callAs(sandbox, session, 'GET', `/v1/apps/${app.name}--topic/builds`);
  expect(JSON.parse(own.body)).toMatchObject([{ action: 'deploy' }, { action: 'deploy' }]);
});

test('a preview that is building holds its place under the cap, and holds up neither a release nor a destroy', {
  tags: 'slow',
}, async () => {
  const app = await sandbox.createApp('busy', page('one'));
  await api(sandbox, 'PATCH', '/v1/apps/busy/config', { ...previews, max_previews: 1 });
  const reached = join(app.path, '.git/reached');
  const pushed = pushTo(app, 'slow', hook('build', `touch ${reached}; sleep 600`));
  await expect.poll(() => existsSync(reached)).toBe(true);
  expect((await app.push('HEAD~:refs/heads/main', 'HEAD~:refs/heads/more')).output).toMatch(
    /is live at.*too_many_groups/s,
  );
  await api(sandbox, 'DELETE', '/v1/apps/busy');
  expect([(await pushed).status, await appNames(sandbox)]).toEqual([1, []]);
});

test('a preview has the submodules that were pushed to its app', { tags: 'slow' }, async () => {
  const app = await create(page('module'), previews);
  const module = await app.head();
  await app.git('checkout', '--quiet', '--orphan', 'topic');
  await app.git('update-index', '--add', '--cacheinfo', `160000,${module},lib`);
  await app.git('commit', '--message', 'Add a submodule');
  succeeded(await app.push('topic', `${module}:refs/submodules/lib`));
  expect(await visit(app, 'topic', '/lib/index.html')).toBe('module');
});

test("a preview gets none of production's variables or data, but those that are named for it", async () => {
  const app = await create(NODE_APP, { ...previews, hook_timeout: 99, standby_seconds: 0 });
  const own = `${app.name}--x`;
  const setEnv = (name, body) => api(sandbox, 'PATCH', `/v1/apps/${name}`, body);
  await setEnv(`${app.name}/env`, { set: { SECRET: 'hush', DSN: 'one' } });
  succeeded(await app.gear('env', 'set', '--previews', 'DB=staging', 'MODE=all'));
  succeeded(await app.push('main', 'main:x'));
  const seen = async () => JSON.parse(await visit(app, 'x', '/env'));
  const [production, first] = [JSON.parse(await app.get('/env')), await seen()];
  expect(first).toMatchObject({ DB: 'staging', GEAR_GROUP: 'x', GEAR_GROUP_KIND: 'branch' });
  expect([first.SECRET, first.DSN, production.DB]).toEqual([undefined, undefined, undefined]);
  for (const name of ['GEAR_SECRET_TOKEN', 'GEAR_DATA_DIR']) expect(first[name]).not.toBe(production[name]);
  expect(await api(sandbox, 'GET', `/v1/apps/${own}/config`)).toMatchObject({
    hook_timeout: 99,
    previews: 'off',
  });

  await setEnv(`${own}/env`, { set: { MODE: 'mine' } });
  succeeded(await app.gear('env', 'inherit', '--previews', 'DSN'));
  await setEnv(`${app.name}/env`, { set: { DSN: 'two' } });
  expect(await seen()).toMatchObject({ DSN: 'two', MODE: 'mine' });
  expect((await app.gear('env', 'list', '--previews')).stdout).toMatch(/DB=.*# DSN is inherited/s);
  await setEnv(`${app.name}/env/previews`, { set: { DB: 'other', MODE: 'new' }, unset: ['DSN'] });
  const last = await seen();
  expect([last.DB, last.MODE, last.DSN]).toEqual(['other', 'mine', undefined]);
});

test("an app's tokens, notifications and end reach its groups, and never an app that only has such a name", {
  tags: 'slow',
}, async () => {
  const app = await sandbox.createApp('shop', page('one'));
  const heard = [];
  const listener = createServer(async (request, response) => {
    heard.push((await jsonOf(request)).app);
    response.end();
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void listener.close());
  succeeded(await app.gear('notify', 'add', `http://127.0.0.1:${listener.address().port}`, '-a', 'shop'));
  await api(sandbox, 'PATCH', '/v1/apps/shop/config', previews);
  await api(sandbox, 'POST', '/v1/apps', { name: 'shop--x' });
  succeeded(await app.push('main:x'));
  const [{ app: own }] = await groupsOf(app);
  expect(own).toMatch(/^shop--x-\w{6}$/);
  await expect.poll(() => heard).toEqual([own]);
  expect(await api(sandbox, 'GET', `/v1/apps/${own}/audit`)).toMatchObject([
    { action: 'deploy', outcome: 'ok', ref: 'x' },
  ]);

  const reach = async (name) => {
    const { token } = await api(sandbox, 'POST', '/v1/tokens', { scope: 'admin', app: name });
    const statusOf = async (each) => (await callAs(sandbox, token, 'GET', `/v1/apps/${each}`)).status;
    return Promise.all(['shop', own, 'shop--x'].map(statusOf));
  };
  expect([await reach('shop'), await reach(own)]).toEqual([
    [200, 200, 403],
    [403, 200, 403],
  ]);
  expect((await app.gear('destroy', 'shop')).stderr).toContain(`release groups with theirs: ${own}.`);
  succeeded(await app.gear('destroy', 'shop', '--yes'));
  expect(await appNames(sandbox)).toEqual(['shop--x']);
  expect((await api(sandbox, 'GET', '/v1/tokens')).filter((token) => token.app === own)).toEqual([]);
  await api(sandbox, 'DELETE', '/v1/apps/shop--x');
});

test('the highest version of a group wins in any order, and pre-releases only when asked for', async () => {
  const app = await create(page(''), { version_groups: 'minor' });
  for (const tag of ['v1.2.9', 'v1.2.10', '1.2.3', 'v1.3.0-rc.1', 'v1.3.0-rc.2', 'nightly']) {
    await app.commit(page(tag));
    await app.git('tag', '-m', tag, tag);
  }
  succeeded(await app.push('v1.2.9', 'v1.2.10'));
  expect(succeeded(await app.push('1.2.3', 'v1.3.0-rc.1', 'nightly')).output).toMatch(
    /1\.2\.x has 1\.2\.10, which is higher.*prereleases true/s,
  );
  expect(await groupsOf(app)).toMatchObject([{ name: '1.2.x', version: '1.2.10' }]);
  expect(await api(sandbox, 'GET', `/v1/apps/${app.name}--1-2-x/deployments`)).toMatchObject([
    { ref: 'v1.2.10' },
  ]);
  await app.configure({ prereleases: true });
  succeeded(await app.push('v1.3.0-rc.2'));
  expect([await visit(app, '1-2-x'), await visit(app, '1-3-x')]).toEqual(['v1.2.10', 'v1.3.0-rc.2']);
  succeeded(await app.gear('deploy', 'nightly', '--release', '1.3.0'));
  expect(await visit(app, '1-3-x')).toBe('nightly');
  succeeded(await app.gear('groups', 'remove', '1.2.x'));
  expect([await groupNames(app), await app.deployments()]).toEqual([['1.3.x'], []]);
});

test('an artifact with a version goes to its group', { tags: 'slow' }, async () => {
  const app = await binary({ version_groups: 'major', max_version_groups: 1 });
  const release = (version) => app.pipe(tgzOf(page(version)), 'deploy', '-', '--json', '--release', version);
  expect(await json(release('v1.4.0'))).toMatchObject({ group: '1.x', deployment: { status: 'active' } });
  expect(await json(release('1.3.9'))).toMatchObject({
    deployment: null,
    reason: expect.stringContaining('1.4.0'),
  });
  const large = Buffer.alloc(16 << 20);
  expect((await app.pipe(large, 'deploy', '-', '--release', '1.0.0')).stdout).toContain(
    'Nothing was deployed',
  );
  expect((await release('2.0.0')).stderr).toContain('max_version_groups 2');
  expect((await release('1.5')).stderr).toContain('not a semantic version');
  expect([await visit(app, '1-x'), await app.deployments()]).toEqual(['v1.4.0', []]);
});

async function withUpstream(kind, config) {
  const app = await create(page('one'), config);
  const url = join(sandbox.root, `${app.name}.git`);
  succeeded(await app.git('init', '--quiet', '--bare', url));
  const publish = async (ref, text) => {
    await app.commit(page(text));
    succeeded(await app.git('push', url, `HEAD:${ref}`));
    return app.head();
  };
  return { app, url, publish, site: await sender(app, kind, { url }) };
}

test.each([
  ['github', 'refs/pull/7/head'],
  ['gitlab', 'refs/merge-requests/7/head'],
])(
  'a request on %s has a preview while it is open, whatever is delivered late',
  { tags: 'slow' },
  async (kind, ref) => {
    const { app, publish, site } = await withUpstream(kind, { previews: 'pull-requests' });
    await api(sandbox, 'PATCH', `/v1/apps/${app.name}/env/previews`, { set: { DB: 'staging' } });
    const tell = async (...event) => (await site.outcome(...requestEvent(kind, ...event))).status;
    const first = await publish(ref, 'one');
    expect(await tell('opened', first, 1, { fork: true })).toBe('ignored');
    expect([await tell('opened', first, 1), await visit(app, 'pr-7')]).toEqual(['deployed', 'one']);
    const second = await publish(ref, 'two');
    expect(await tell('labeled', second, 2)).toBe('ignored');
    expect([await tell('synchronize', second, 3), await visit(app, 'pr-7')]).toEqual(['deployed', 'two']);
    expect(await tell('closed', second, 5)).toBe('removed');
    expect([await tell('synchronize', second, 5), await tell('reopened', second, 4)]).toEqual([
      'ignored',
      'ignored',
    ]);
    expect(await appNames(sandbox)).toEqual([app.name]);

    await app.configure({ fork_previews: true });
    expect(await tell('reopened', second, 7, { fork: true })).toBe('deployed');
    expect([await tell('closed', second, 6), await visit(app, 'pr-7')]).toEqual(['ignored', 'two']);
    expect(await api(sandbox, 'GET', `/v1/apps/${app.name}--pr-7/env`)).not.toHaveProperty('DB');
  },
);

test("the upstream's branches and tags make groups, and a late push does not bring one back", {
  tags: 'slow',
}, async () => {
  const { app, url, publish, site } = await withUpstream('gitlab', { ...previews, version_groups: 'minor' });
  const push = { ref: 'refs/heads/topic', after: await publish('refs/heads/topic', 'topic') };
  const deletion = { ...push, after: '0'.repeat(40) };
  const tell = async (payload, options?) => (await site.outcome(payload, options)).status;
  expect([await tell(push), await tell(deletion), await visit(app, 'topic')]).toEqual([
    'deployed',
    'ignored',
    'topic',
  ]);
  await app.git('push', url, ':topic');
  expect([await tell(deletion), await tell(push)]).toEqual(['removed', 'ignored']);
  const tag = { ref: 'refs/tags/v2.0.1', after: await publish('refs/tags/v2.0.1', 'tagged') };
  expect([await tell(tag, { event: 'tag push' }), await visit(app, '2-0-x')]).toEqual(['deployed', 'tagged']);
  expect(await groupNames(app)).toEqual(['2.0.x']);
});

test('an agent that is killed while it makes or removes a preview leaves no app behind, and the others as they were', {
  tags: 'slow',
}, async () => {
  const app = await create(page('one'), previews);
  succeeded(await app.push('main:stays', 'main:goes'));
  const reached = join(app.path, '.git/reached');
  const pushed = pushTo(app, 'cut', hook('build', `touch ${reached}; sleep 600`));
  await expect.poll(() => existsSync(reached)).toBe(true);
  await sandbox.stopAgent('SIGKILL');
  expect((await pushed).status).not.toBe(0);
  // As a kill leaves them just after a removal was stored, and just after an app was made.
  const file = join(sandbox.home, 'groups.json');
  const stored = JSON.parse(readFileSync(file, 'utf8'));
  stored.members.find(({ name }) => name === 'goes').state = 'removing';
  stored.members.find(({ name }) => name === 'cut').app_id = null;
  writeFileSync(file, JSON.stringify(stored));
  await sandbox.startAgent();
  await expect.poll(() => appNames(sandbox)).toEqual([app.name, `${app.name}--stays`]);
  succeeded(await pushTo(app, 'cut', MENDED));
  expect([await visit(app, 'stays'), await visit(app, 'cut')]).toEqual(['one', 'one']);
});

test('a preview keeps its data if the agent is killed before a push has deleted its branch', {
  tags: 'slow',
}, async () => {
  const app = await create(page('one'), previews);
  succeeded(await app.push('main:stays', 'main:goes'));
  const reached = join(app.path, '.git/reached');
  await app.commit(hook('build', `touch ${reached}; sleep 600`));
  const pushed = app.push('--atomic', 'main', ':stays');
  await expect.poll(() => existsSync(reached)).toBe(true);
  await sandbox.stopAgent('SIGKILL');
  expect((await pushed).status).not.toBe(0);
  // As a kill leaves one whose branch had just been deleted.
  const file = join(sandbox.home, 'groups.json');
  const stored = () => JSON.parse(readFileSync(file, 'utf8'));
  const edited = stored();
  const goes = edited.members.find(({ name }) => name === 'goes');
  Object.assign(goes, { name: 'gone', state: 'removing', unless_branch: true });
  writeFileSync(file, JSON.stringify(edited));
  await sandbox.startAgent();
  await expect
    .poll(() => stored().members.filter(({ parent_id }) => parent_id === goes.parent_id))
    .toMatchObject([{ name: 'stays', state: 'ready' }]);
  expect(await visit(app, 'stays')).toBe('one');
});
