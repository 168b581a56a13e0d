import { userInfo } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { api, json, NODE_APP, succeeded, useAgent } from '../support/agent.ts';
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
