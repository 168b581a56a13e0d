import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { issue } from '../router/secure.ts';
import { api, json, succeeded, useAgent } from '../support/agent.ts';

const { sandbox, create } = useAgent({ flags: ['--https', '127.0.0.1:0'] });

test('an installed service finds the files that were named by relative paths', async () => {
  const flags = ['--tls-cert', 'tls/a.pem', '--tls-key=a.key', '--name', 'a.pem'];
  succeeded(await sandbox.gear(['install', '--root', 'root', ...flags], { cwd: sandbox.root }));
  expect(
    readFileSync(join(sandbox.root, 'root/etc/systemd/system/gearshift-agent.service'), 'utf8'),
  ).toContain(`--tls-cert ${sandbox.root}/tls/a.pem --tls-key=${sandbox.root}/a.key --name a.pem\n`);
});

test('status says when visitors get the maintenance page', async () => {
  const app = await create();
  expect(succeeded(await app.gear('status')).stdout).not.toContain('maintenance');
  await app.configure({ maintenance: true });
  expect(succeeded(await app.gear('status')).stdout).toContain('It is in maintenance');
});

test('a memory limit whose unit was forgotten is refused, and the earlier one stays', async () => {
  const app = await create(undefined, { memory_limit: '1G' });
  expect((await app.gear('config', 'memory_limit', '512')).stderr).toMatch(/512 bytes.*512M/s);
  expect(succeeded(await app.gear('config', 'memory_limit')).stdout).toContain(String(2 ** 30));
  succeeded(await app.gear('config', 'memory_limit', '0'));
});

test("one app's administrator is told how to make a token", async () => {
  const { name } = await create();
  const { token } = await api(sandbox, 'POST', '/v1/tokens', { scope: 'admin', app: name });
  const env = { GEAR_URL: `http://127.0.0.1:${sandbox.apiPort}`, GEAR_TOKEN: token };
  const make = (...more) => sandbox.gear(['token', 'create', '--scope', 'read', ...more], { env });
  expect((await make()).stderr).toContain(`add -a ${name}`);
  expect(await json(make('-a', name, '--json'))).toMatchObject({ app: name });
});

test('watched files that go bad are named', { tags: 'slow' }, async () => {
  const app = await create(undefined, { domains: 'shop.test' });
  const { chain, key } = await issue(['shop.test']);
  const path = join(sandbox.root, 'both.pem');
  writeFileSync(path, chain + key);
  succeeded(await app.gear('certs', 'add', '--watch', path));
  writeFileSync(path, chain);
  await expect
    .poll(() => api(sandbox, 'GET', `/v1/apps/${app.name}/certificates`))
    .toMatchObject([{ state: 'valid', error: `${path} cannot be used. No private key was given.` }]);
});

test('domains are removed as they are added, several at once', async () => {
  const app = await create();
  succeeded(await app.gear('domains', 'add', 'a.test', 'b.test', 'c.test'));
  expect(await json(app.gear('domains', 'remove', 'a.test', 'c.test', '--json'))).toMatchObject([
    { domain: 'b.test' },
  ]);
});
