// @module-tag heavy
import { expect } from 'vitest';
import { expectServedAsSite, viteRow, withTitle } from './site-rows.ts';
import { tryFrameworks } from './trial.ts';

const withFields = (json, fields) => JSON.stringify({ ...JSON.parse(json), ...fields });
const page = (text, script) =>
  `<!doctype html><h1>${text}</h1><script type="module" src="${script}"></script>`;
const belowBase = (app, visitor, output) => expectServedAsSite(app, visitor, output, '/shop/');

tryFrameworks([
  viteRow('React', 'react-ts', 'src/main.tsx'),
  viteRow('Vue', 'vue', 'src/main.js'),
  viteRow('Svelte', 'svelte', 'src/main.js'),
  {
    ...viteRow('several pages, an outDir and a base', 'vanilla', 'src/main.js'),
    files: (version, read) => ({
      'src/main.js': withTitle(read('src/main.js'), version),
      'tea/index.html': page('Green tea', '/src/counter.js'),
      'vite.config.js': `const folder = ['public', 'html'].join('-');
        export default { base: '/shop/', build: { outDir: folder, rollupOptions: { input: ['index.html', 'tea/index.html'] } } };`,
    }),
    plan: ['the files in public-html/ at /shop/ ('],
    page: '/shop/',
    deepLink: ['/tea', 'Green tea'],
    more: expectNoFallback,
  },
  {
    name: 'Create React App (with a homepage)',
    generate: 'npx create-react-app@5.1.0 . --scripts-version 5.0.1',
    files: (version, read) => ({
      'package.json': withFields(read('package.json'), { homepage: 'https://ada.github.io/shop' }),
      'src/index.js': withTitle(read('src/index.js'), version),
    }),
    plan: [
      'Create React App, node cartridge',
      'the files in build/ at /shop/, with index.html for deep links',
    ],
    page: '/shop/',
    deepLink: ['/shop/orders/7', 'version-one'],
    more: belowBase,
  },
  {
    name: 'VitePress',
    files: (version) => ({
      'package.json': JSON.stringify({
        scripts: { 'docs:dev': 'vitepress dev docs', 'docs:build': 'vitepress build docs' },
        devDependencies: { vitepress: '1.6.4' },
      }),
      'docs/index.md': `# ${version}`,
      'docs/tea.md': '# Green tea',
    }),
    plan: ['VitePress, node cartridge', 'vitepress build docs'],
    deepLink: ['/tea', 'Green tea'],
    more: expectServedAsSite,
  },
  {
    name: 'Eleventy',
    files: (version) => ({
      'package.json': JSON.stringify({
        main: '.eleventy.js',
        devDependencies: { '@11ty/eleventy': '3.1.8' },
      }),
      '.eleventy.js': "module.exports = (config) => { config.addPassthroughCopy('site.js'); };",
      'index.md': page(version, '/site.js'),
      'site.js': '',
      'tea.md': '# Green tea',
    }),
    plan: ['Eleventy, node cartridge', 'the files in _site/'],
    deepLink: ['/tea', 'Green tea'],
    oldAssets: false,
  },
  {
    name: 'Parcel',
    files: (version) => ({
      'package.json': JSON.stringify({
        source: 'src/index.html',
        scripts: { start: 'parcel', build: 'parcel build' },
        devDependencies: { parcel: '2.16.4' },
      }),
      'src/index.html': page('Shop', 'app.js'),
      'src/app.js': `document.title = '${version}'; console.log('${'tea '.repeat(200)}');`,
    }),
    plan: ['Parcel, node cartridge'],
    deepLink: ['/orders/7', 'version-one'],
    more: expectServedAsSite,
  },
]);

async function expectNoFallback(app, visitor, output) {
  await belowBase(app, visitor, output);
  expect((await visitor.get('/shop/coffee')).status).toBe(404);
}
