import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { appYml, hook, json, succeeded, useAgent } from '../support/agent.ts';
import { failOn, meeting, useFleet } from '../support/fleet.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';

const DECLARED = appYml('asset_paths:\n  /assets: dist/assets');

const SINGLE_PAGE_APP = {
  'server.js': `const fs = require('fs');
    require('http').createServer(({ url }, response) => {
      const isFile = url !== '/' && fs.existsSync('dist' + url);
      response.setHeader('Content-Type', isFile ? 'text/javascript' : 'text/html');
      response.end(fs.readFileSync(isFile ? 'dist' + url : 'dist/index.html'));
    }).listen(process.env.PORT, process.env.HOST);`,
};

/** As from a bundler: each version's page names a script that no other version has. */
const site = (number) => ({
  'dist/assets': null,
  'dist/index.html': `/assets/v${number}.js`,
  [`dist/assets/v${number}.js`]: `script ${number}`,
  'dist/assets/logo.svg': `logo ${number}`,
});

describe('on one gear', () => {
  const { sandbox, deploy } = useAgent();

  test("a page's script is there for as long as its deployment is kept, older or newer, with the agent dead or alive", async () => {
    const app = await deploy({ ...SINGLE_PAGE_APP, ...DECLARED, ...site(1) }, { standby_seconds: 0 });
    const script = await app.get();
    await app.release(site(2));
    await app.commit(site(3));
    await app.configure({ auto_deploy: false });
    succeeded(await app.push());
    succeeded(await app.gear('build'));
    const files = () =>
      Promise.all([script, '/assets/v3.js', '/assets/logo.svg', '/assets/v9.js'].map(app.get));
    const all = ['script 1', 'script 3', 'logo 2', '/assets/v2.js'];
    await expect.poll(files).toEqual(all);

    await sandbox.stopAgent('SIGKILL');
    expect(await files()).toEqual(all);
    await sandbox.startAgent();
    expect(await files()).toEqual(all);

    await app.configure({ keep_deployments: 1 });
    await expect.poll(files).toEqual(all.with(0, '/assets/v2.js'));
  });

  test('a static site lists its paths from its document root, and a version that declared none exposes nothing', {
    tags: 'slow',
  }, async () => {
    const app = await deploy(site(1));
    const { output } = await app.release({
      ...site(2),
      ...appYml('asset_paths: [/assets, dist/img]'),
      'dist/old.txt': '',
    });
    expect(output).toContain('declares no asset paths');
    expect(output).toContain('/img is served from "dist/img", which this build does not have');
    await app.release({ ...site(3), 'dist/old.txt': null });
    const status = async (path) => (await app.request(path)).status;
    expect(await Promise.all(['/assets/v1.js', '/assets/v2.js', '/old.txt'].map(status))).toEqual([
      404, 200, 404,
    ]);

    symlinkSync('..', join(app.path, 'dist/up'));
    for (const [text, cause] of [
      ['asset_paths: /up', "the repository's root"],
      ['asset_paths: /files/a\nshared_paths: dist/files', 'lies in the shared path "dist/files"'],
    ]) {
      expect(await app.tryRelease(appYml(text))).toMatchObject({
        status: 1,
        output: expect.stringContaining(cause),
      });
    }
  });
});

describe('in a fleet', () => {
  const { deploy } = useFleet(2);

  /** Fetches each gear's page, and each page's script from every gear. */
  async function expectNoSkew(app, versions) {
    const gears = (await app.gears()).filter(({ in_rotation }) => in_rotation);
    const fromEach = (path) =>
      Promise.all(
        gears.map(async ({ address }) => (await send({ port: Number(address.split(':')[1]), path })).body),
      );
    expect(new Set(await fromEach('/'))).toEqual(new Set(versions.map((number) => `/assets/v${number}.js`)));
    for (const number of versions)
      expect(await fromEach(`/assets/v${number}.js`)).toEqual(gears.map(() => `script ${number}`));
  }

  /** Holds the rollout where the first gear has switched to this version. */
  const held = (number) => ({ ...site(number), ...hook('post_deploy', meeting(`v${number}`)) });

  test("every gear has every page's script during in-place, scale-replace and partial rollouts", {
    tags: 'slow',
  }, async () => {
    const app = await deploy(2, { ...SINGLE_PAGE_APP, ...site(1) }, { rollout_step: 1, standby_seconds: 0 });

    // The gear that is left behind runs a version from before the paths were declared.
    const inPlace = app.release({ ...DECLARED, ...held(2) });
    await app.reached('v2');
    await expect.poll(() => app.answers()).toEqual(['/assets/v1.js', '/assets/v2.js']);
    expect(await app.answers('/assets/v2.js')).toEqual(['script 2']);
    app.open('v2');
    await inPlace;

    await app.call('PATCH', '/config', { rollout_method: 'scale-replace' });
    const head = (await app.gears()).find((gear) => gear.head).id;
    const onHead = `[ "$GEAR_GEAR_UUID" = ${head} ] || exit 0; ${meeting('v3')}`;
    const replacing = app.release({
      ...site(3),
      ...hook('deploy', onHead),
      '.gear/action_hooks/post_deploy': null,
    });
    await app.reached('v3');
    await expectNoSkew(app, [2, 3]);
    app.open('v3');
    await replacing;

    await app.commit(site(4));
    await app.call('PATCH', '/config', { rollout_method: 'in-place', auto_deploy: false });
    succeeded(await app.push());
    // Only the head has built it.
    const { id } = await json(app.gear('build', '--json'));
    succeeded(await app.gear('activate', id, '--gears', head));
    await expectNoSkew(app, [3, 4]);
  });

  test('a gear that is made while a failed rollout is halted has the assets of both versions', {
    tags: 'slow',
  }, async () => {
    const app = await deploy(
      2,
      { ...SINGLE_PAGE_APP, ...DECLARED, ...site(1) },
      { rollout_step: 1, on_failure: 'halt' },
    );
    expect((await app.tryRelease({ ...site(2), ...hook('deploy', failOn(2)) })).output).toContain('Halted');
    succeeded(await app.gear('scale', '3'));
    await expectNoSkew(app, [1, 2]);
  });
});

describe.runIf(canIsolate())('under isolation', () => {
  const etc = usePrivateEtc();
  const { sandbox, deploy } = useAgent({ start: (each) => etc.startAgent(each, '--isolate') });

  test("the router, which is root, sends an app's old assets and follows no link that the app has put among them", {
    tags: 'slow',
  }, async () => {
    const secret = join(sandbox.root, 'secret.js');
    writeFileSync(secret, 'secret', { mode: 0o600 });
    const app = await deploy({ ...SINGLE_PAGE_APP, ...DECLARED, ...site(1) });
    succeeded(await app.gear('run', '--', 'ln', '-s', secret, 'dist/assets/link.js'));
    await app.release(site(2));
    expect([await app.get('/assets/v1.js'), await app.get('/assets/link.js')]).toEqual([
      'script 1',
      '/assets/v2.js',
    ]);
  });
});
