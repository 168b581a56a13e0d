// @module-tag heavy
import { expect } from 'vitest';
import { succeeded } from '../support/agent.ts';
import { inFolder, packageIn } from '../support/monorepo.ts';
import { tryFrameworks } from './trial.ts';

// create-turbo and create-nx-workspace take their templates from GitHub, so these projects are written out here.

const NX = '24.0.6';

/** An Nx workspace whose projects have no package.json, and build into the top's dist/. */
const nxWorkspace = (version) => ({
  ...packageIn('.', {
    private: true,
    dependencies: { express: '5.1.0' },
    devDependencies: {
      nx: NX,
      '@nx/vite': NX,
      '@nx/esbuild': NX,
      vite: '7.1.12',
      esbuild: '0.25.10',
      typescript: '5.9.3',
    },
  }),
  '.gitignore': 'node_modules\ndist\n.nx\n',
  'nx.json': JSON.stringify({
    plugins: ['@nx/vite/plugin'],
    targetDefaults: { '@nx/esbuild:esbuild': { cache: true } },
  }),
  'tsconfig.base.json': '{"compilerOptions": {"esModuleInterop": true}}',
  ...inFolder('apps/shop', {
    'project.json': '{"name": "shop", "projectType": "application"}',
    'vite.config.mjs':
      "export default { root: import.meta.dirname, build: { outDir: '../../dist/apps/shop', emptyOutDir: true } };",
    'index.html': `<h1>Shop ${version}</h1><script type="module" src="/src/main.js"></script>`,
    'src/main.js': `document.title = '${version}';`,
  }),
  ...inFolder('apps/api', {
    'project.json': JSON.stringify({
      name: 'api',
      projectType: 'application',
      targets: {
        build: {
          executor: '@nx/esbuild:esbuild',
          outputs: ['{options.outputPath}'],
          options: {
            platform: 'node',
            format: ['cjs'],
            outputPath: 'dist/apps/api',
            main: 'apps/api/src/main.ts',
            tsConfig: 'apps/api/tsconfig.app.json',
            skipTypeCheck: true,
          },
        },
      },
    }),
    'tsconfig.app.json': '{"extends": "../../tsconfig.base.json", "include": ["src"]}',
    'src/main.ts': `import express from 'express';
express().use((_, response) => response.send('Api ${version}')).listen(Number(process.env.PORT), process.env.HOST);`,
  }),
});

tryFrameworks([
  {
    name: 'Nx, with Vite and Express',
    files: nxWorkspace,
    config: { root_directory: 'apps/shop' },
    plan: ['Nx, node cartridge (project.json)', 'nx build shop'],
    deepLink: ['/orders/7', 'Shop'],
    more: expectServerAndCache,
  },
  {
    name: 'Turborepo, with pnpm and a standalone Next.js',
    files: (version) => ({
      ...packageIn('.', {
        private: true,
        packageManager: 'pnpm@10.18.0',
        scripts: { build: 'turbo run build' },
        devDependencies: { turbo: '2.11.14' },
      }),
      '.gitignore': 'node_modules\ndist\n.next\n.turbo\n',
      'pnpm-workspace.yaml': 'packages: [apps/*, packages/*]',
      'turbo.json': '{"tasks": {"build": {"dependsOn": ["^build"], "outputs": ["dist/**", ".next/**"]}}}',
      ...packageIn('packages/ui', {
        name: '@repo/ui',
        exports: './dist/index.js',
        scripts: { build: 'cp -r src dist' },
      }),
      'packages/ui/src/index.js': `export const version = '${version}';`,
      ...packageIn('apps/web', {
        name: 'web',
        scripts: { build: 'next build', start: 'next start' },
        dependencies: { '@repo/ui': 'workspace:*', next: '16.0.10', react: '19.2.0', 'react-dom': '19.2.0' },
      }),
      ...inFolder('apps/web', {
        'next.config.mjs': "export default { output: 'standalone' };",
        'app/layout.js':
          'export default function Layout({ children }) { return <html><body>{children}</body></html>; }',
        'app/page.js':
          "'use client';\nimport { version } from '@repo/ui';\nexport default function Page() { return <h1>{version}</h1>; }",
        'app/about/page.js': 'export default function About() { return <h1>About us</h1>; }',
      }),
    }),
    plan: ['apps/web (found in the repository)', 'Next.js', 'packages/ui, built first with Turborepo'],
    deepLink: ['/about', 'About us'],
  },
]);

async function expectServerAndCache(app) {
  await app.configure({ root_directory: 'apps/api' });
  succeeded(await app.gear('deploy'));
  expect(await app.get()).toBe('Api version-one');
  await app.configure({ root_directory: 'apps/shop' });
  // Another folder has other dependencies, so this build starts with no cache.
  succeeded(await app.gear('deploy'));
  expect(succeeded(await app.gear('deploy')).output).toMatch(/existing outputs match|local cache/);
}
