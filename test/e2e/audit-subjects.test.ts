import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { api, json, useAgent } from '../support/agent.ts';
import { hasSshd, makeKey } from '../support/sshd.ts';

describe.runIf(hasSshd)('with an SSH key', () => {
  const { sandbox, create } = useAgent();
  const addKey = async (name, ...flags) =>
    (await json(sandbox.gear(['keys', 'add', `${await makeKey(sandbox, name)}.pub`, '--json', ...flags])))[0];

  test("an app's trail names the keys, webhooks and notifications that were added, and the broker's events", async () => {
    const { name } = await create();
    const key = await addKey('own', '-a', name);
    const webhook = await api(sandbox, 'POST', `/v1/apps/${name}/webhooks`, {});
    const url = 'http://127.0.0.1:1/private-path';
    const listener = await api(sandbox, 'POST', '/v1/notifications', { url, app: name });
    await api(sandbox, 'POST', `/applications/${name}/events`, { event: 'tidy' });
    await api(sandbox, 'POST', '/v1/certificates', {
      app: name,
      certificate_path: join(sandbox.root, 'none'),
    });
    const nowhere = join(sandbox.root, 'no.sock');
    const settings = { kind: 'caddy', admin: nowhere, listen: '127.0.0.1:1' };
    await api(sandbox, 'POST', '/v1/edges', { app: name, settings });

    expect(await api(sandbox, 'GET', `/v1/apps/${name}/audit?lines=6`)).toMatchObject([
      { action: 'keys add', details: { keys: key.id } },
      { action: 'webhooks create', details: { id: webhook.id, kind: 'hook' } },
      { action: 'notify add', details: { id: listener.id } },
      { action: 'broker event', details: { event: 'tidy' } },
      { action: 'certs add', outcome: 'failed' },
      { action: 'edges add', outcome: 'failed' },
    ]);
    expect(readFileSync(join(sandbox.home, 'audit.log'), 'utf8')).not.toMatch(/gearhook_|private-path/);
  });
});
