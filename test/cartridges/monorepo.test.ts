import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { buildContext } from '../../src/cartridges/container/context.ts';
import { findApp } from '../../src/cartridges/monorepo/find-app.ts';
import { nxName, nxOutputPath } from '../../src/cartridges/monorepo/nx-project.ts';
import { describePlan } from '../../src/cartridges/plan/describe.ts';
import { deploymentPaths } from '../../src/gear/paths.ts';
import { chooseAppDirectory } from '../../src/prepare/app-directory.ts';
import { previewPlan } from '../../src/prepare/preview.ts';
import { inFolder, packageIn } from '../support/monorepo.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const workspace = (scripts = {}) => packageIn('.', { workspaces: ['apps/*', 'packages/*'], scripts });
const SERVER = { scripts: { start: 'node server.js' } };
const WEB = packageIn('apps/web', SERVER);
const VITE = { ...packageIn('.', { scripts: { build: 'vite build' } }), 'index.html': '' };
const NX = { ...packageIn('.', { devDependencies: { nx: '24' } }), 'nx.json': '{}' };

function staged(files, option = '') {
  const paths = deploymentPaths(directoryWith({ ...inFolder('repo', files), 'dependencies/.keep': '' }));
  chooseAppDirectory(paths, option, () => {});
  return paths;
}

test.for<[string, object, string]>([
  [
    'beside libraries that have start scripts and frameworks',
    {
      ...workspace({ build: 'turbo run build' }),
      ...packageIn('apps/web', { scripts: { build: 'next build' } }),
      ...packageIn('apps/mobile', { scripts: { start: 'expo start' } }),
      ...packageIn('packages/ui', { main: 'index.js', scripts: { start: 'tsc --watch' } }),
      ...packageIn('packages/auth', { exports: './index.ts', dependencies: { next: '16', express: '5' } }),
      'packages/ui/index.js': '',
    },
    'apps/web',
  ],
  [
    'beside examples and docs',
    { ...packageIn('backend', SERVER), ...packageIn('examples/a', SERVER), ...inFolder('docs', VITE) },
    'backend',
  ],
  ['in Python', { 'service/requirements.txt': 'flask', 'service/app.py': '' }, 'service'],
  [
    'in Go, beside a library',
    {
      'services/api/go.mod': 'module api',
      'services/api/main.go': 'package main\nfunc main() {}',
      'services/shared/go.mod': 'module shared',
    },
    'services/api',
  ],
  ['that is the source of a site in web/', inFolder('web', VITE), 'web'],
  [
    'below a top that has only tools',
    { ...packageIn('.', { scripts: { prepare: 'husky' } }), ...WEB },
    'apps/web',
  ],
  [
    'of Nx, beside its tests and a library',
    {
      ...NX,
      ...packageIn('.', { scripts: { start: 'nx serve', build: 'nx build' }, devDependencies: { nx: '16' } }),
      'apps/shop/project.json': '{"projectType": "application"}',
      'apps/shop-e2e/project.json': '{"projectType": "application"}',
      'libs/ui/project.json': '{"projectType": "library"}',
    },
    'apps/shop',
  ],
])('the only app is found %s', ([, files, folder]) => {
  expect(findApp(directoryWith(files))).toBe(folder);
});

test.for<[string, object]>([
  ['a start script', workspace({ start: 'npm start -w web' })],
  ['a Procfile', { ...workspace(), Procfile: 'web: cd apps/web && npm start' }],
  ['a build that copies a site to it', workspace({ build: 'npm run build -w web && cp -r apps/web/dist .' })],
  [
    'a package that builds into its dist/',
    { ...workspace({ build: 'pnpm -r build' }), 'apps/web/vite.config.js': "outDir: '../../dist'," },
  ],
  ['a build hook', { '.gear/action_hooks/build': '#!/bin/sh\n' }],
  ['a Dockerfile', { Dockerfile: 'FROM scratch' }],
  ['a site', { 'index.html': '' }],
  ['a project in a language that is not built', { 'pom.xml': '' }],
  ['a server with no start script', packageIn('.', { dependencies: { express: '5' } })],
])('a top with %s stays the app', ([, files]) => {
  expect(findApp(directoryWith({ ...WEB, ...files }))).toBeUndefined();
});

test('a top that is live stays the app while it has a build script', () => {
  expect(findApp(directoryWith({ ...workspace({ build: 'pnpm -r build' }), ...WEB }), 'top')).toBeUndefined();
});

test('a front end is not taken for the whole where there is a back end that cannot be started', () => {
  const files = { ...inFolder('frontend', VITE), 'backend/pom.xml': '' };
  expect(() => findApp(directoryWith(files))).toThrow(
    'has 2 apps, and its top is none of them: backend, frontend',
  );
});

test.for([
  ['apps/Web', 'has no "apps/Web"'],
  ['apps/web/package.json', 'is a file'],
  ['outside', 'a link to nothing in the repository'],
])('root_directory %s is refused', ([option, cause]) => {
  const paths = staged(WEB, '.');
  symlinkSync('../dependencies', join(paths.checkout, 'outside'));
  expect(() => chooseAppDirectory(paths, option, () => {})).toThrow(cause);
});

test("a member's plan has the top's package manager, and the packages that it uses in their order", () => {
  const { repo } = staged({
    ...packageIn('.', {}),
    'pnpm-workspace.yaml': 'packages: [apps/*, packages/*]',
    'pnpm-lock.yaml': "lockfileVersion: '9.0'",
    ...packageIn('apps/web', { ...SERVER, dependencies: { a: 'workspace:*' } }),
    ...packageIn('packages/a', {
      name: 'a',
      scripts: { build: 'tsc' },
      devDependencies: { b: 'workspace:*' },
    }),
    ...packageIn('packages/b', { name: 'b', scripts: { build: 'tsc' } }),
    ...packageIn('packages/unused', { name: 'unused', scripts: { build: 'tsc' } }),
  });
  expect(describePlan(previewPlan(repo, () => {}))).toEqual(
    expect.arrayContaining([
      'Folder:  apps/web (found in the repository)',
      'Install: pnpm install (../../pnpm-lock.yaml)',
      'Uses:    packages/b, packages/a, built first (package.json)',
    ]),
  );
});

test.for(Object.keys(SAVED_AS))('a project.json with comments is read as %s', (encoding) => {
  const text = `{\n// "name": "old"\n"name": "shop", "$schema": "https://nx.dev/*",\n"targets": {"build": {"options": {"outputPath": {"base": "out/shop"},}}}}`;
  const directory = directoryWith({ 'project.json': SAVED_AS[encoding](text) });
  expect([nxName(directory), nxOutputPath(directory)]).toEqual(['shop', 'out/shop']);
});

test.for([
  ['COPY package.json ./\nCOPY --from=build apps/web /web', 'repo'],
  ['COPY --chown=node ["package.json", \\\r\n "apps/web/package.json", "./"]', 'checkout'],
  ['COPY . .\nRUN turbo prune web --docker', 'checkout'],
])('the Dockerfile %j is built in the %s', ([Dockerfile, context]) => {
  const paths = staged({ ...workspace(), ...WEB, 'apps/web/Dockerfile': Dockerfile }, 'apps/web');
  expect(buildContext(paths.repo, 'Dockerfile')).toBe(paths[context]);
});
