// @module-tag heavy
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { processesOf, SERVER, succeeded, useAgent, version } from '../support/agent.ts';
import { inFolder, packageIn } from '../support/monorepo.ts';

const { sandbox, create } = useAgent({ usesRegistry: true });

/** The build of a library notes that it ran, and writes its text and a variable of the app to `folder`. */
const library = (name, folder, dependencies = {}) => ({
  ...packageIn(`packages/${name}`, {
    name,
    version: '1.0.0',
    main: `${folder}/index.js`,
    scripts: { build: 'sh build.sh' },
    dependencies,
  }),
  [`packages/${name}/build.sh`]: `echo ${name} >>"$GEAR_DATA_DIR/builds" && mkdir -p ${folder} &&
    echo "module.exports = '$(cat text)$SUFFIX'" >${folder}/index.js`,
  [`packages/${name}/text`]: name,
});

/** apps/web uses ui, which uses words. Any script of apps/other would fail the push. */
function workspace(packageManager, top = {}) {
  const local = /^(npm|yarn@1)/.test(packageManager) ? '*' : 'workspace:*';
  const members = ['apps/*', 'packages/*'];
  const isPnpm = packageManager.startsWith('pnpm');
  return {
    '.gitignore': 'node_modules\n.yarn\n.pnp.*\n.turbo\ndist\nlib\n',
    ...packageIn('.', {
      name: 'top',
      private: true,
      packageManager,
      ...(!isPnpm && { workspaces: members }),
      scripts: { build: 'exit 1' },
      ...top,
    }),
    ...(isPnpm && { 'pnpm-workspace.yaml': `packages: ${JSON.stringify(members)}` }),
    ...library('words', 'lib'),
    ...library('ui', 'dist', { words: local }),
    ...packageIn('apps/web', {
      name: 'web',
      version: '1.0.0',
      scripts: { build: 'semver 1.2.3 >built && node -p "require(\'ui\')" >>built', start: 'node server.js' },
      dependencies: { ui: local, words: local, semver: '7.7.2' },
    }),
    'apps/web/server.js': SERVER,
    ...packageIn('apps/other', {
      name: 'other',
      version: '1.0.0',
      scripts: { postinstall: 'exit 1', build: 'exit 1', start: 'exit 1' },
    }),
  };
}

async function locked(files, lock) {
  const app = await create(files, { root_directory: 'apps/web' });
  const registry = succeeded(await sandbox.run(['npm', 'config', 'get', 'registry'])).stdout.trim();
  const env = {
    HOME: join(sandbox.root, 'developer'),
    npm_config_registry: registry,
    YARN_NPM_REGISTRY_SERVER: registry,
  };
  if (lock) succeeded(await sandbox.run(lock.split(' '), { cwd: app.path, env }));
  return app;
}

const texts = (app) => app.evaluate("return [require('ui'), require('words')]");

test.for([
  ['npm@10.9.2', 'npm install --package-lock-only --ignore-scripts'],
  ['pnpm@10.18.0', ''],
  ['yarn@1.22.22', 'npx --yes yarn@1.22.22 install --ignore-scripts'],
  ['yarn@4.18.1', 'npx --yes --package @yarnpkg/cli-dist@4.18.1 yarn install --mode=update-lockfile'],
  ['bun@1.3.0', ''],
])(
  'a %s workspace is installed once, at its top, and only what the app uses is built',
  { timeout: 600_000 },
  async ([manager, lock]) => {
    const app = await locked(workspace(manager), lock);
    expect((await app.release({})).output).toContain(`Installing dependencies with ${manager.split('@')[0]}`);
    expect(app.lines('builds')).toEqual(['words', 'ui']);
    expect(app.file('app-root/repo/apps/web/built')).toBe('1.2.3\nui\n');

    const { output } = await app.release({ 'packages/words/text': 'new' });
    expect(output).toContain('Dependencies are unchanged');
    expect(await texts(app)).toBe('ui,new');
    expect(succeeded(await app.gear('run', 'semver 2.0.0')).stdout).toBe('2.0.0');
    succeeded(await app.gear('verify'));
  },
);

test("Turborepo's cache spares an unchanged library, and never gives a stale or an empty result", {
  timeout: 600_000,
}, async () => {
  // The outputs leave out the lib/ of words.
  const tasks = {
    build: { dependsOn: ['^build', 'generate'], outputs: ['dist/**'] },
    generate: { cache: false },
  };
  const files = workspace('pnpm@10.18.0', { devDependencies: { turbo: '2.11.14' } });
  const web = JSON.parse(files['apps/web/package.json']);
  web.scripts.generate = 'echo generate >>"$GEAR_DATA_DIR/generated"';
  const app = await locked(
    { ...files, ...packageIn('apps/web', web), 'turbo.json': JSON.stringify({ tasks }) },
    'npx --yes pnpm@10.18.0 install --lockfile-only',
  );
  expect((await app.release({})).output).toContain('built first with Turborepo');
  expect(app.lines('generated')).toEqual(['generate']);

  await app.release(inFolder('apps/web', version('v2')));
  expect(app.lines('builds')).toEqual(['words', 'ui', 'words']);
  expect(await texts(app)).toBe('ui,words');

  succeeded(await app.gear('env', 'set', 'SUFFIX=!'));
  succeeded(await app.gear('deploy'));
  expect(await texts(app)).toBe('ui!,words!');
  expect(processesOf(app.home).filter(({ command }) => command.includes('turbo'))).toEqual([]);
});
