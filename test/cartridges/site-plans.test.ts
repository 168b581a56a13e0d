import { expect, test } from 'vitest';
import { hasHash, surelyHasHash } from '../../src/base/hashed-names.ts';
import { cartridgeNamed } from '../../src/cartridges/index.ts';
import { makePlan } from '../../src/cartridges/plan/make.ts';
import { appYml } from '../support/agent.ts';
import { directoryWith } from '../support/temp.ts';

const planOf = (files, { cartridge = 'node', ...input } = {}) =>
  makePlan(cartridgeNamed(cartridge), {
    repo: directoryWith(files),
    built: true,
    legacy: false,
    env: {},
    ...input,
  });
const project = (dependency, scripts, more = {}) => ({
  'package.json': JSON.stringify({ devDependencies: { [dependency]: '*' }, scripts, ...more }),
});
const vite = (scripts = {}, more = {}) =>
  project('vite', { build: 'tsc -b && vite build', ...scripts }, more);
const output = (root, base = '', script = 'assets/index-BvX3k_9a.js') => ({
  [`${root}/index.html`]: `<script type="module" src="${base}/${script}"></script><div id="root"></div>`,
  [`${root}/${script}`]: '',
});
const SPA = (root) => `the files in ${root}/, with index.html for deep links`;

test.for<[string, object, string]>([
  ['no start script', { ...vite(), ...output('dist') }, SPA('dist')],
  ['its development server in start', { ...vite({ start: 'vite --host' }), ...output('dist') }, SPA('dist')],
  [
    'its configuration as the main file',
    { ...vite({}, { main: 'vite.config.js' }), 'vite.config.js': '', ...output('dist') },
    SPA('dist'),
  ],
  [
    'a root and an outDir',
    { ...vite(), 'vite.config.ts': "{ root: 'src', build: { outDir: '../www' } }", ...output('www') },
    SPA('www'),
  ],
  [
    'a base',
    { ...vite(), ...output('dist', '/shop') },
    'the files in dist/ at /shop/, with index.html for deep links',
  ],
  [
    'a base that this build did not use',
    { ...vite(), 'vite.config.js': "{ base: '/shop/' }", ...output('dist') },
    SPA('dist'),
  ],
  ['several pages', { ...vite(), ...output('dist'), 'dist/about/index.html': '' }, 'the files in dist/'],
  [
    'a page from public/',
    { ...vite(), ...output('dist'), 'dist/terms.html': '', 'public/terms.html': '' },
    SPA('dist'),
  ],
  ['the fallback turned off', { ...vite(), ...output('dist'), ...appYml('spa: off') }, 'the files in dist/'],
  ['a server in start', { ...vite({ start: 'node api.js' }), ...output('dist') }, 'node api.js'],
  ['a server.js', { ...vite(), 'server.js': '', ...output('dist') }, 'node ./server.js'],
  ['a Procfile', { ...vite(), Procfile: 'web: serve dist', ...output('dist') }, 'serve dist'],
])('a Vite app with %s starts as it should', ([, files, start]) => {
  expect(planOf(files).start.value).toBe(start);
});

test('the directory of hashed files is an asset path, below the base path and beside a server of its own', () => {
  const files = { ...vite({ start: 'node api.js' }), ...output('dist', '/shop', 'static/index-BvX3k_9a.js') };
  expect(planOf(files).asset_paths).toEqual([{ url: '/shop/static', dir: 'dist/static' }]);
});

test('a legacy Vite app keeps its 404s, and is told how to get the fallback', () => {
  expect(planOf({ ...vite(), ...output('dist') }, { legacy: true })).toMatchObject({
    start: { value: 'the files in dist/' },
    notes: [expect.stringContaining('"spa: true"')],
  });
});

test.for([
  ['<script type="module" src="/main.js">', 'vite build'],
  ['<script src="main.js">', undefined],
])('with no build script, a Vite page that has %s is built by %s', ([page, command]) => {
  expect(planOf({ ...project('vite', {}), 'index.html': page }, { built: false }).build_command).toBe(
    command,
  );
});

test('a package that has Vite only for its tests is no Vite app', () => {
  expect(planOf(vite({ build: 'tsc', start: 'node main.js' })).framework).toBeUndefined();
});

test.for<[string, string, object, string]>([
  [
    'Create React App',
    'react-scripts',
    { start: 'react-scripts start', build: 'react-scripts build' },
    SPA('build'),
  ],
  ['Vue CLI', '@vue/cli-service', { build: 'vue-cli-service build' }, SPA('dist')],
  [
    'Docusaurus',
    '@docusaurus/core',
    { start: 'docusaurus start', build: 'docusaurus build' },
    'the files in build/',
  ],
  ['VitePress', 'vitepress', { 'docs:build': 'vitepress build docs' }, 'the files in docs/.vitepress/dist/'],
  ['Gatsby', 'gatsby', { start: 'gatsby develop', build: 'gatsby build' }, 'the files in public/'],
  ['Eleventy', '@11ty/eleventy', {}, 'the files in _site/'],
  ['Parcel', 'parcel', { start: 'parcel', build: 'parcel build --dist-dir www' }, SPA('www')],
  ['Expo', 'expo', { start: 'expo start', build: 'expo export -p web' }, SPA('dist')],
])('%s is planned before its build', ([name, dependency, scripts, start]) => {
  expect(planOf(project(dependency, scripts), { built: false })).toMatchObject({
    framework: { value: name },
    start: { value: start },
  });
});

const application = (root, options = {}, builder = '@angular/build:application') => ({
  root,
  projectType: 'application',
  architect: { build: { builder, options } },
});
const angular = (projects, build = 'ng build') => ({
  ...project('@angular/core', { start: 'ng serve', build }),
  'angular.json': `// A comment\n${JSON.stringify({ projects }).replace(/}$/, ',}')}`,
});
const SSR = { ssr: { entry: 'src/server.ts' } };
const TWO = { shop: application('projects/shop'), admin: application('projects/admin') };

test.for<[string, object, string]>([
  ['one application', angular({ shop: application('') }), SPA('dist/shop/browser')],
  [
    'the older builder',
    angular({ shop: application('', { outputPath: 'www' }, '@angular-devkit/build-angular:browser') }),
    SPA('www'),
  ],
  ['a server', angular({ shop: application('', SSR) }), 'node dist/shop/server/server.mjs'],
  [
    'static output',
    angular({ shop: application('', { ...SSR, outputMode: 'static' }) }),
    SPA('dist/shop/browser'),
  ],
  ['two applications, of which it builds one', angular(TWO, 'ng build admin'), SPA('dist/admin/browser')],
])('an Angular workspace with %s starts as it should', ([, files, start]) => {
  expect(planOf(files, { built: false }).start.value).toBe(start);
});

test('an Angular workspace that does not say which application to serve is refused', () => {
  expect(() => planOf(angular(TWO), { built: false })).toThrow('"shop", "admin"');
});

const astro = (adapter, settings) => ({
  ...project('astro', { start: 'astro dev', build: 'astro build' }),
  'astro.config.mjs': `import adapter from '@astrojs/${adapter}';\nexport default { ${settings} };`,
});

test.for<[string, object, string]>([
  ['a server for another platform', astro('vercel', "output: 'server'"), '@astrojs/vercel'],
  [
    'one page for another platform',
    { ...astro('netlify', ''), 'src/pages/a.astro': '---\nexport const prerender = false\n---' },
    '@astrojs/netlify',
  ],
  [
    'middleware that nothing runs',
    astro('node', "adapter: adapter({ mode: 'middleware' })"),
    'middleware mode',
  ],
])('an Astro app with %s is refused before its build', ([, files, cause]) => {
  expect(() => planOf(files, { built: false })).toThrow(cause);
});

test("a static Astro site is served whatever platform's adapter it has", () => {
  expect(planOf(astro('netlify', "base: 'docs'"), { built: false }).start.value).toBe(
    'the files in dist/ at /docs/',
  );
});

const SHELL = '<body><noscript>Turn scripts on</noscript><div id="app"></div><script src="a.js"></script>';

test.for<[string, object, string]>([
  ['an empty mount point', { 'index.html': SHELL }, ', with index.html for deep links'],
  ['text of its own', { 'index.html': `${SHELL}<h1>Shop</h1>` }, ''],
  ['a second page', { 'index.html': SHELL, 'about.html': '' }, ''],
  ['a 404 page', { 'index.html': SHELL, '404.html': '' }, ''],
  ['a chosen page', { 'index.html': '', ...appYml('spa: /200.html') }, ', with 200.html for deep links'],
])('a plain site with %s has the right fallback', ([, files, rest]) => {
  expect(planOf(files, { cartridge: 'static' }).start.value).toBe(`the files in the repository${rest}`);
});

test.for<[string, boolean, boolean]>([
  ['index-BvX3k_9a.js', true, true],
  ['index-D-3kQx_a.css', true, true],
  ['main.3f9a1c2b.chunk.js', true, true],
  ['main-5INURTS2.js', true, true],
  ['0cz1d0mv5g_q7.js', true, false],
  ['data-20240101.js', true, false],
  ['app-MainMenu.js', true, false],
  ['Inter-SemiBold.woff2', true, false],
  ['vendor-firebase.js', false, false],
  ['jquery-3.7.1.min.js', false, false],
  ['latest.json', false, false],
  ['page-3f9a1c2b.html', false, true],
])('%s has a hash if a bundler wrote it: %s; if anyone did: %s', ([name, bundled, any]) => {
  expect([hasHash(name), surelyHasHash(name)]).toEqual([bundled, any]);
});
