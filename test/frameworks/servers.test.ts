// @module-tag heavy
import { expectNoNotice, expectVisitorSeen, HTTPS_FLAGS, SERVER_CHECKS } from './proxy.ts';
import {
  nestController,
  nuxtProject,
  reactRouterProject,
  remixProject,
  SVELTE_SERVER,
  sveltePages,
  tanstackRoutes,
} from './server-files.ts';
import { tryFrameworks } from './trial.ts';

const SVELTE = 'npx sv@0.17.1 create . --template minimal --types ts --no-install';
const TANSTACK =
  'npx @tanstack/cli@0.71.0 create app --target-dir . --framework react --no-install --no-git --no-intent --no-examples --no-toolchain -y';
const nestNew = (version) =>
  `npx @nestjs/cli@${version} new app --directory . --skip-install --skip-git -p npm`;
const SITE_CHECKS = {
  deepLink: SERVER_CHECKS.deepLink,
  more: (_app, _visitor, output) => expectNoNotice(output),
};

tryFrameworks(
  [
    {
      name: 'SvelteKit 3, with adapter-node,',
      generate: `${SVELTE} --add sveltekit-adapter=adapter:node
        npm pkg set devDependencies.@sveltejs/kit=3.5.3 devDependencies.@sveltejs/adapter-node=6.0.6
        echo '{ "extends": "$app/tsconfig" }' > tsconfig.json
        echo '<script>let { children } = $props();</script>{@render children()}' > src/routes/+layout.svelte`,
      files: (version) => ({ ...sveltePages(version), ...SVELTE_SERVER }),
      plan: ['node build/index.js'],
      ...SERVER_CHECKS,
    },
    {
      name: 'SvelteKit 2, with adapter-static,',
      generate: `${SVELTE} --add sveltekit-adapter=adapter:static`,
      files: (version) => ({
        ...sveltePages(version),
        'src/routes/+layout.js': 'export const prerender = true;',
      }),
      plan: ['the files in build/'],
      ...SITE_CHECKS,
    },
    {
      name: 'Nuxt 4 server',
      files: (version) => nuxtProject(version, 'nuxt build'),
      plan: ['Nuxt', 'node .output/server/index.mjs'],
      ...SERVER_CHECKS,
      async more(app, visitor, output) {
        expectNoNotice(output);
        await expectVisitorSeen(app, visitor);
      },
    },
    {
      name: 'Nuxt 4 generated',
      files: (version) => nuxtProject(version, 'nuxt generate'),
      plan: ['the files in .output/public/'],
      ...SITE_CHECKS,
    },
    {
      name: 'React Router 8',
      files: (version) => reactRouterProject(version, '8.5.5', true),
      plan: ['React Router', 'react-router-serve'],
      ...SERVER_CHECKS,
    },
    {
      name: 'React Router 7 single-page',
      files: (version) => reactRouterProject(version, '7.18.7', false),
      plan: ['the files in build/client/'],
      ...SITE_CHECKS,
      deepLink: ['/shop/tea', 'version-one'],
    },
    {
      name: 'Remix 2',
      files: remixProject,
      plan: ['remix vite:build', 'remix-serve build/server/index.js'],
      ...SERVER_CHECKS,
    },
    {
      name: 'TanStack Start, without Nitro,',
      generate: TANSTACK,
      files: tanstackRoutes,
      plan: ['TanStack Start', 'dist/server/server.js'],
      ...SERVER_CHECKS,
    },
    {
      name: 'TanStack Start, with Nitro,',
      generate: `${TANSTACK} --deployment nitro`,
      files: tanstackRoutes,
      plan: ['node .output/server/index.mjs'],
      ...SERVER_CHECKS,
    },
    {
      name: 'NestJS 12',
      generate: nestNew('12.0.15'),
      files: nestController,
      plan: ['NestJS', 'dist/main.js'],
      oldAssets: false,
      ...SERVER_CHECKS,
    },
    {
      name: 'NestJS 10, with a fixed port and a file outside src/,',
      generate: nestNew('10.4.2'),
      files: (version, read) => ({
        ...nestController(version),
        'src/main.ts': read('src/main.ts').replace(/listen\(.*\)/, 'listen(3000)'),
        'scripts/seed.ts': 'export {};',
      }),
      plan: ['dist/src/main.js', 'listens on the fixed port 3000'],
      oldAssets: false,
      deepLink: SERVER_CHECKS.deepLink,
      form: '/order',
    },
  ],
  HTTPS_FLAGS,
);
