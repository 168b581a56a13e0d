import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { STATE_FORMAT } from '../../src/gear/state.ts';
import { send } from '../../tools/http.ts';
import { PROJECT, Sandbox } from '../../tools/sandbox.ts';
import { json, succeeded } from '../support/agent.ts';

// Each fixture is a home as a release with that format left it, and is never made again. It has the app shop at
// shop.example, pushed as "one" and then "two", one variable, and a read token of zeros.
const FORMATS = Array.from({ length: STATE_FORMAT }, (_, index) => index + 1);

test.for(FORMATS)(
  'a home in format %i opens whole: routes, deployments, environment, repository and tokens',
  async (format) => {
    const sandbox = new Sandbox();
    onTestFinished(() => sandbox.close());
    mkdirSync(sandbox.home);
    const fixture = join(PROJECT, `test/fixtures/home-format-${format}.tar.gz`);
    succeeded(await sandbox.run(['tar', 'xzf', fixture, '--no-same-owner', '-C', sandbox.home]));
    await sandbox.startAgent();
    const page = async () => (await send({ port: sandbox.httpPort, headers: { Host: 'shop.example' } })).body;
    const gear = (...args) => json(sandbox.gear([...args, '-a', 'shop', '--json']));

    expect([await page(), await gear('env', 'list')]).toEqual(['two', { GREETING: 'héllo' }]);
    const [newest, oldest] = await gear('deployments');
    expect([await gear('verify', oldest.id), (await gear('rollback')).id, await page()]).toMatchObject([
      { ok: true },
      oldest.id,
      'one',
    ]);
    expect([(await gear('deploy', 'main')).id, await page()]).toEqual([newest.id, 'two']);
    const headers = { Authorization: `Bearer gear_${'0'.repeat(64)}` };
    expect((await send({ port: sandbox.apiPort, path: '/v1/apps/shop', headers })).status).toBe(200);
  },
);
