import { chmodSync, readdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import {
  expectNoneLost,
  hook,
  NODE_APP,
  processesOf,
  SERVER,
  succeeded,
  useAgent,
  version,
} from '../support/agent.ts';
import { SAVED_AS } from '../support/temp.ts';

const { create, deploy } = useAgent();
const HOOKS = ['pre_build', 'build', 'prepare', 'deploy', 'post_deploy'];

test.for([
  ['blue-green', 'v1'],
  ['recreate', 'v2'],
])('under %s the steps run in order, each in its own repo/', async ([strategy, linkedDuringDeploy]) => {
  const app = await deploy({ ...NODE_APP, name: 'v1' }, { deploy_strategy: strategy });
  const trace = (step) =>
    `echo ${step} $(cat name "$GEAR_HOMEDIR/app-root/repo/name" | cut -c1-4) >> "$GEAR_DATA_DIR/trace"`;
  await app.release({
    name: 'v2',
    'package.json': JSON.stringify({
      scripts: { build: trace('script'), start: `${trace('start')}; node server.js` },
    }),
    ...Object.assign(
      {},
      ...HOOKS.map((name) => hook(name, `[ "$PWD/" = "$OPENSHIFT_REPO_DIR" ] && ${trace(name)}`)),
    ),
  });
  expect(app.lines('trace')).toEqual([
    'pre_build v2v1',
    'script v2v1',
    'build v2v1',
    'prepare v2v1',
    `deploy v2${linkedDuringDeploy}`,
    `start v2${linkedDuringDeploy}`,
    'post_deploy v2v2',
  ]);
});

test.for(['blue-green', 'recreate'])(
  'under %s, whichever hook fails, the old version serves and no request is lost',
  { tags: 'slow' },
  async (strategy) => {
    const app = await deploy(NODE_APP, { deploy_strategy: strategy, standby_seconds: 0 });
    const [{ dir }] = await app.deployments();
    const load = app.load();
    for (const name of HOOKS) {
      const failed = await app.tryRelease({
        '.gear': null,
        ...version(name),
        ...hook(name, 'echo the reason; exit 7'),
      });
      expect(failed.status).toBe(1);
      expect(failed.output).toMatch(new RegExp(`the reason.*The ${name} hook exited with status 7`, 's'));
      expect(await app.get()).toBe('v1');
      expect(readlinkSync(join(app.home, 'app-root/current'))).toContain(dir);
    }
    expect(await app.statuses()).toEqual(['error', 'active']);
    await expect.poll(app.roles).toEqual(['serving']);
    await expectNoneLost(load, app);
  },
);

test('a hook that outlasts hook_timeout is ended with all that it started', async () => {
  const app = await create(
    {
      ...NODE_APP,
      ...hook('build', "(trap '' TERM; sleep 600) & setsid sleep 600 & timeout 600 sleep 600; true"),
    },
    { hook_timeout: 0.5 },
  );
  expect(await app.push()).toMatchObject({
    status: 1,
    output: expect.stringContaining('The build hook timed out after 0.5 s'),
  });
  await expect.poll(() => processesOf(join(app.home, 'staging'))).toEqual([]);
});

test('a background process that holds on to the output does not hang the deploy, and does not outlive it', async () => {
  const app = await create({ ...NODE_APP, ...hook('build', 'sleep 600 & seq 20000') });
  expect(succeeded(await app.push()).output).toMatch(/20000.*left 1 process/s);
  await expect.poll(() => processesOf(join(app.home, 'staging'))).toEqual([]);
});

test('hooks run however they were saved', async () => {
  const script = (name) => `#!/bin/sh\necho "${name} é $(basename "$0")" >> "$GEAR_DATA_DIR/ran"\n`;
  const encodings = Object.values(SAVED_AS);
  const app = await create({
    ...NODE_APP,
    '.gear/action_hooks/pre_build': encodings[1](script('a')),
    '.gear/action_hooks/build': encodings[2](script('b')),
    '.gear/action_hooks/prepare': '[[ -n "$PWD" ]] && echo c >> "$GEAR_DATA_DIR/ran"\r\n',
    '.gear/action_hooks/deploy': '',
    '.gear/action_hooks/post_deploy':
      "#!/not/on/this/host/node\r\nrequire('fs').appendFileSync(process.env.GEAR_DATA_DIR + 'ran', 'd\\n')\r\n",
  });
  succeeded(await app.push());
  expect(app.lines('ran')).toEqual(['a é pre_build', 'b é build', 'c', 'd']);
});

test('a hook is never skipped silently', async () => {
  const app = await create({
    ...NODE_APP,
    '.openshift/action_hooks/build': '#!/bin/sh\nexit 1\n',
    '.openshift/action_hooks/post-deploy.sh': 'exit 1',
  });
  chmodSync(join(app.path, '.openshift/action_hooks/build'), 0o644);
  const { output } = await app.release({});
  expect(output).toContain('.openshift/action_hooks/build is skipped: it is not executable');
  expect(output).toMatch(/post-deploy.sh is skipped: no hook has that name. Did you mean post_deploy\?/);
});

test('absolute links and shebangs into the build directory still work after the rename', async () => {
  const build = `
    mkdir "$GEAR_DEPENDENCIES_DIR/bin"
    ln -s "$(command -v node)" "\${GEAR_DEPENDENCIES_DIR}bin/runtime"
    { echo "#!\${GEAR_DEPENDENCIES_DIR}bin/runtime"; cat server.js; } > "\${GEAR_DEPENDENCIES_DIR}bin/serve"
    chmod +x "\${GEAR_DEPENDENCIES_DIR}bin/serve"
    ln -s "\${GEAR_DEPENDENCIES_DIR}bin/serve" serve`;
  const app = await deploy({ Procfile: 'web: ./serve', 'server.js': SERVER, ...hook('build', build) });
  expect(await app.get()).toBe('v1');
  expect(readlinkSync(join(app.home, 'app-root/repo/serve'))).toBe('../dependencies/bin/serve');
  expect(app.file('app-root/dependencies/bin/serve')).not.toContain(app.home);
});

test('configuration works whatever its letter case and encoding, and what is not read is named', async () => {
  const app = await create({
    'server.js': SERVER,
    'Package.json': SAVED_AS['UTF-16LE']('{"name": "é"}'),
    '.gear/Action-Hooks/Build': 'touch "$GEAR_DATA_DIR/built"',
    '.gear/configuration/Application.yml': 'shared_paths: uploads',
    '.gear/health_checks.yml': '',
    '.gear/cron/dayly/job': '',
    '.openshift/action_hooks/build': 'exit 1',
  });
  const { output } = succeeded(await app.push());
  expect(output).toMatch(/.openshift\/ is not read.*Move it into configuration.*Did you mean daily/s);
  expect(output).not.toContain('left');
  expect([await app.get(), readdirSync(app.data('')).sort()]).toEqual(['v1', ['built', 'shared']]);
});
