// @module-tag slow
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { gate, hook, json, succeeded, useAgent, version } from '../support/agent.ts';
import { withDependency } from '../support/dependency.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';

// Each build adds a line to its cache, and says how many lines that has.
const COUNT = 'node_modules/.cache/tool/builds';
const build = `mkdir -p node_modules/.cache/tool && echo >> ${COUNT} && echo "Build number $(wc -l < ${COUNT})"`;
const counting = (word = 'hello') => withDependency(word, { build });

async function expectCachesKept(app) {
  const { output } = await app.release(version('v2'));
  expect(output).toContain('Dependencies are unchanged');
  expect(output).toContain('Build number 2');
  expect(existsSync(join(app.home, 'app-root/repo/node_modules/.cache'))).toBe(false);
  expect(await app.evaluate("fs.appendFileSync('node_modules/greeting/index.js', '//')")).toBe('EACCES');

  const { id } = (await app.deployments()).find(({ status }) => status === 'active');
  const again = await app.gear('deploy', 'main', '--json');
  expect(again.stderr).toContain('Build number 3');
  expect(await json(again)).toHaveProperty('id', id);
  expect((await app.release(version('v3'))).output).toContain('Build number 4');
}

describe('without isolation', () => {
  const { sandbox, deploy } = useAgent();

  test("a build's caches reach the next build, and are no part of the deployment or its id", async () => {
    const app = await deploy(counting());
    await expectCachesKept(app);
    const clean = succeeded(await app.gear('deploy', 'main', '--force-clean-build'));
    expect(clean.output).toContain('Build number 1');
    expect((await app.release(counting('howdy'))).output).toContain('Build number 1');
  });

  test('a build that fails or is killed leaves no cache', async () => {
    const app = await deploy(counting());
    expect((await app.tryRelease(hook('build', 'exit 1'))).output).toContain('Build number 2');
    expect((await app.release(hook('build', 'true'))).output).toContain('Build number 1');

    const pushing = app.tryRelease(hook('build', gate('build')));
    await app.reached('build');
    await sandbox.stopAgent('SIGKILL');
    expect((await pushing).output).toContain('Build number 2');
    await sandbox.startAgent();
    expect((await app.release(hook('build', ':'))).output).toContain('Build number 1');
  });

  test('caches that do not fit in the quota are given up, and cost no deploy', async () => {
    const large = hook('build', 'head -c 8000000 /dev/zero > node_modules/.cache/large');
    const app = await deploy(counting(), { disk_quota: 4 << 20 });
    expect((await app.release(large)).output).toContain("The build's caches do not fit in the disk_quota");
    expect(await app.statuses()).toHaveLength(2);
    expect((await app.release(version('v2'))).output).toContain('Build number 1');
  });
});

describe.runIf(canIsolate())('under isolation', () => {
  const etc = usePrivateEtc();
  const { deploy } = useAgent({ start: (box) => etc.startAgent(box, '--isolate') });

  test('caches are kept, where the running app cannot reach them', async () => {
    const app = await deploy(counting());
    await expectCachesKept(app);
    const kept = JSON.stringify(join(app.home, 'cache/build/kept'));
    expect(await app.evaluate(`fs.readdirSync(${kept})`)).toBe('EACCES');
  });
});
