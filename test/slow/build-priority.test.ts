// @module-tag slow
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { getPriority } from 'node:os';
import { afterAll, describe, expect, test } from 'vitest';
import { hook, NODE_APP, processesOf, succeeded, useAgent } from '../support/agent.ts';
import { tgzOf } from '../support/archives.ts';
import { withDependency } from '../support/dependency.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { containerApp, hasPodman, withPodman } from '../support/podman.ts';

const SETTINGS = `$(cut -d' ' -f19 /proc/self/stat), $(ionice -p $$), $(cat /proc/self/oom_score_adj)`;
const USUAL = execFileSync('sh', ['-c', `printf %s "${SETTINGS}"`], { encoding: 'utf8' });
const YIELDING = `${Math.min(getPriority() + 10, 19)}, best-effort: prio 7, 1000`;
const report = (name) => `echo "${name} has ${SETTINGS}."`;
const UNTIL_RENICED = `timeout 60 sh -c 'until grep -q "nice 10" /proc/self/autogroup; do sleep 0.05; done'`;

function testPriorities({ create }) {
  test('a build yields CPU, disk and memory, and the app and its later hooks do not', async () => {
    const app = await create({
      ...withDependency('hello', { postinstall: report('postinstall'), build: report('script') }),
      ...Object.assign({}, ...['pre_build', 'build', 'prepare', 'deploy'].map((at) => hook(at, report(at)))),
      Procfile: `release: ${report('release')}\nweb: node server.js`,
    });
    const { output } = succeeded(await app.push());
    for (const name of ['pre_build', 'postinstall', 'script', 'build', 'prepare'])
      expect(output).toContain(`${name} has ${YIELDING}.`);
    for (const name of ['release', 'deploy']) expect(output).toContain(`${name} has ${USUAL}.`);
    const inApp = `return String(require('child_process').execSync(${JSON.stringify(report('web'))}))`;
    expect(await app.evaluate(inApp)).toBe(`web has ${USUAL}.\n`);
  });

  test.runIf(existsSync('/proc/self/autogroup'))(
    "a build's session yields to other sessions, and so does one that it starts",
    async () => {
      const app = await create({
        ...NODE_APP,
        ...hook('build', `${UNTIL_RENICED} && setsid --fork --wait ${UNTIL_RENICED}`),
      });
      expect(await app.push()).toHaveProperty('status', 0);
      expect(await app.evaluate("return fs.readFileSync('/proc/self/autogroup', 'utf8')")).toMatch(
        /nice 0$/m,
      );
    },
  );
}

describe('without isolation', () => {
  const agent = useAgent();
  testPriorities(agent);

  test('the process that unpacks an artifact yields', async () => {
    const app = await agent.binary();
    // Large, so that the process is there to be found.
    const deploying = app.pipe(tgzOf({ ...NODE_APP, zeros: Buffer.alloc(100 << 20) }), 'deploy', '-');
    const scores = () =>
      processesOf(app.home)
        .filter(({ command }) => command.startsWith(process.execPath) && command.includes('unpack-main'))
        .map(({ pid }) => readFileSync(`/proc/${pid}/oom_score_adj`, 'utf8'));
    await expect.poll(scores, { interval: 5 }).toEqual(['1000\n']);
    succeeded(await deploying);
  });
});

describe.runIf(canIsolate())('under isolation', () => {
  const etc = usePrivateEtc();
  testPriorities(useAgent({ start: (box) => etc.startAgent(box, '--isolate') }));
});

describe.runIf(hasPodman())('in a container', () => {
  let host;
  const { create } = useAgent({
    async start(own) {
      host ??= await withPodman(own);
      await own.startAgent();
    },
  });
  afterAll(() => host.close());

  test('the build of an image yields, and its container does not', async () => {
    const weight = 'cat /sys/fs/cgroup/cpu/cpu.shares /sys/fs/cgroup/cpu.weight 2>/dev/null';
    const app = await create(containerApp(`RUN ${report('RUN')}; echo "Weight $(${weight})"`));
    const { output } = succeeded(await app.push());
    expect(output).toContain(`RUN has ${YIELDING}.`);
    expect(output).toMatch(/Weight (110|\d\d?)\b/);
    expect(await app.evaluate(report('web'))).toBe(`web has ${USUAL}.`);
  });
});
