// @module-tag slow
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { allocateAddress } from '../../src/supervise/address.ts';
import { send } from '../../tools/http.ts';
import { issue, sendSecurely } from '../router/secure.ts';
import { api, json, NODE_APP, succeeded, useAgent } from '../support/agent.ts';
import { hasHaproxy, startHaproxy } from '../support/edges.ts';
import { everyAgentIsBack, ownFleet, scaledApp } from '../support/fleet.ts';
import { appNames, groupNames, page, visit } from '../support/groups.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { hasSshd, makeKey, startSshd } from '../support/sshd.ts';

test("a scaled app's groups are its director's: they serve without it, and only it changes them", async () => {
  const fleet = await ownFleet(1);
  const { director, agents } = fleet;
  const config = { previews: 'branches', version_groups: 'minor' };
  const app = await scaledApp(fleet, 'shop', 2, page('one'), config);
  succeeded(await app.push('main', 'main:topic', 'main:refs/tags/v1.0.0'));
  await app.commit(page('two'));
  succeeded(await app.push('main:topic'));
  expect([(await app.request()).body, await visit(app, 'topic'), await visit(app, '1-0-x')]).toEqual([
    'one',
    'two',
    'one',
  ]);

  const { token } = await api(director, 'POST', '/v1/tokens', { scope: 'deploy', app: 'shop' });
  await director.stopAgent('SIGKILL');
  await app.git('branch', 'other');
  const { status, output } = await app.git(
    'push',
    `http://gear:${token}@${agents[0].host}:${agents[0].apiPort}/git/shop.git`,
    'main',
    'other',
  );
  expect([status, output]).toEqual([1, expect.stringContaining('needs_director')]);
  expect([(await app.request()).body, await visit(app, 'topic')]).toEqual(['two', 'two']);

  await director.startAgent();
  await everyAgentIsBack(fleet);
  succeeded(await app.push('other', ':topic'));
  expect(await groupNames(app)).toEqual(['1.0.x', 'other']);
  await api(director, 'DELETE', '/v1/apps/shop');
  expect([await appNames(director), await appNames(agents[0])]).toEqual([[], []]);
});

const { port } = await allocateAddress();

describe('in front of a preview', () => {
  const flags = ['--https', `127.0.0.1:${port}`];
  const { sandbox, create } = useAgent({ flags });

  test("an app's wildcard certificate serves its groups, earlier and later ones, and no other app", async () => {
    const app = await create(page('one'), { previews: 'branches', group_domain: '{group}.preview.test' });
    succeeded(await app.push('main:early'));
    const { chain, key } = await issue(['*.preview.test']);
    await api(sandbox, 'POST', `/v1/apps/${app.name}/certificates`, { certificate: chain, key });
    expect(succeeded(await app.push('main:late')).output).toContain(`https://late.preview.test:${port}`);
    await sandbox.stopAgent();
    await sandbox.startAgent(...flags);
    for (const label of ['early', 'late'])
      expect((await sendSecurely(port, `${label}.preview.test`)).body).toBe('one');

    succeeded(await app.push(':late'));
    const name = `${app.name}--late`;
    await api(sandbox, 'POST', '/v1/apps', { name });
    await api(sandbox, 'POST', `/v1/apps/${name}/domains`, { domains: ['late.preview.test'] });
    await expect(sendSecurely(port, 'late.preview.test')).rejects.toThrow(/TLS|SSL/);
    await api(sandbox, 'DELETE', `/v1/apps/${name}`);
  });

  test.runIf(hasHaproxy)(
    "a push says that the app's edge does not serve it, and how to change that",
    async () => {
      const haproxy = await startHaproxy();
      onTestFinished(() => haproxy.close());
      const app = await create(page('one'), { previews: 'branches' });
      succeeded(await app.gear('edges', 'add', ...haproxy.flags));
      const own = `${app.name}--topic`;
      expect(succeeded(await app.push('main:topic')).output).toContain(`gear edges add haproxy -a ${own}`);
      succeeded(await sandbox.gear(['edges', 'add', ...haproxy.flags, '-a', own]));
      const headers = { Host: `topic.${app.host}` };
      await expect.poll(async () => (await send({ port: haproxy.port, headers })).body).toBe('one');
      await app.commit(page('two'));
      expect(succeeded(await app.push('main:topic')).output).not.toContain('gear edges add');
    },
  );
});

describe.skipIf(!hasSshd)('over OpenSSH', () => {
  const { sandbox, create } = useAgent();

  test("an app's key pushes a preview and reaches it, and still needs no -a for the app", async () => {
    const app = await create(page('one'), { previews: 'branches' });
    const file = join(sandbox.home, 'ssh/.ssh/authorized_keys');
    const sshd = await startSshd(sandbox, [`AuthorizedKeysFile ${file}`, 'StrictModes no', 'UsePAM yes']);
    onTestFinished(() => sshd.close());
    const key = await makeKey(sandbox, 'key');
    succeeded(await sandbox.gear(['keys', 'add', `${key}.pub`, '-a', app.name]));
    const [client, login] = [sshd.client(key), `${userInfo().username}@127.0.0.1`];
    const options = { cwd: app.path, env: { GIT_SSH_COMMAND: client.join(' ') } };
    const pushed = await sandbox.run(['git', 'push', `${login}:${app.name}`, 'main:topic'], options);
    expect(succeeded(pushed).output).toContain(`live at http://topic.${app.host}`);
    const ssh = (line) => json(sandbox.run([...client, login, `${line} --json`]));
    const [group] = await ssh('groups');
    expect(await ssh(`status -a ${group.app}`)).toMatchObject({ state: 'running' });
  });
});

describe.skipIf(!canIsolate())('with --isolate', () => {
  const etc = usePrivateEtc();
  const { sandbox, create } = useAgent({ start: (own) => etc.startAgent(own, '--isolate') });

  test("a preview cannot read production's files", async () => {
    const app = await create(NODE_APP, { previews: 'branches' });
    succeeded(await app.push('main', 'main:topic'));
    const body = `return fs.readdirSync(${JSON.stringify(app.data(''))}).length`;
    const headers = { Host: `topic.${app.host}` };
    const answer = await send({ port: sandbox.httpPort, method: 'POST', path: '/eval', headers, body });
    expect([await app.evaluate(body), answer.body]).toEqual(['0', 'EACCES']);
  });
});
