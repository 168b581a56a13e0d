// @module-tag heavy
import { expect } from 'vitest';
import { addSecureDomain, expectNoNotice, HTTPS_FLAGS, SECURE_ORIGIN, SERVER_CHECKS } from './proxy.ts';
import { expectServedAsSite } from './site-rows.ts';
import { tryFrameworks } from './trial.ts';

// The generator itself needs a newer Node than the oldest that Gearshift runs on.
const ngNew = (flag) =>
  `npx -p node@24 -p @angular/cli@22.3.0 ng new shop --directory . --defaults --skip-install --skip-git ${flag}`;

const angularFiles = (version) => ({
  'src/app/app.html': `<h1>${version}</h1><router-outlet />`,
  'src/app/app.routes.ts': `
    import { Component, inject, REQUEST } from '@angular/core';
    import { Routes } from '@angular/router';
    @Component({ template: '<p>Green tea at {{ url }}</p>' })
    export class Tea { url = inject(REQUEST)?.url; }
    export const routes: Routes = [{ path: '', children: [] }, { path: 'shop/tea', component: Tea }];`,
});

const astroFiles = (version, dependencies) => ({
  'package.json': JSON.stringify({
    type: 'module',
    scripts: { dev: 'astro dev', build: 'astro build' },
    dependencies,
  }),
  'src/pages/index.astro': `<h1>Shop</h1><script>document.title = '${version}'; console.log('${'tea '.repeat(2000)}');</script>`,
  'src/pages/shop/tea.astro': '<h1>Green tea</h1>',
});

function astroServer(astro, adapter) {
  return {
    name: `Astro ${astro} (server)`,
    files: (version) => ({
      ...astroFiles(version, { astro, '@astrojs/node': adapter }),
      'astro.config.mjs': `import node from '@astrojs/node';
        export default { output: 'server', adapter: node({ mode: 'standalone' }) };`,
      'src/pages/order.astro': `---
const name = Astro.request.method === 'POST' && (await Astro.request.formData()).get('name');
if (name) Astro.session.set('name', name);
const known = name || (await Astro.session.get('name'));
---
{known && <p>Thanks {known}</p>}<form method="post"><input name="name" /></form>`,
      'src/pages/whoami.js':
        'export const GET = ({ url, clientAddress }) => Response.json({ url, address: clientAddress });',
    }),
    plan: ['Astro, node cartridge', 'node dist/server/entry.mjs'],
    ...SERVER_CHECKS,
    more: expectAstroServer,
  };
}

tryFrameworks(
  [
    {
      name: 'Angular (browser only)',
      generate: ngNew('--ssr=false'),
      files: angularFiles,
      plan: ['Angular, node cartridge', 'the files in dist/shop/browser/, with index.html for deep links'],
      deepLink: ['/shop/tea', 'Green tea'],
      more: expectServedAsSite,
    },
    {
      name: 'Angular (server)',
      generate: ngNew('--ssr'),
      files: (version, read) => ({
        ...angularFiles(version),
        'src/app/app.routes.server.ts': read('src/app/app.routes.server.ts').replace('Prerender', 'Server'),
      }),
      plan: ['Angular, node cartridge', 'node dist/shop/server/server.mjs'],
      deepLink: ['/shop/tea', 'Green tea'],
      more: expectAngularServer,
    },
    {
      name: 'Astro (static)',
      files: (version) => astroFiles(version, { astro: '7.5.1' }),
      plan: ['Astro, node cartridge', 'the files in dist/ ('],
      deepLink: ['/shop/tea', 'Green tea'],
      more: expectServedAsSite,
    },
    astroServer('7.5.1', '11.1.13'),
    astroServer('5.18.2', '9.5.5'),
  ],
  HTTPS_FLAGS,
);

async function expectAstroServer(app, visitor, output) {
  await SERVER_CHECKS.more(app, visitor, output);
  const headers = { Origin: 'http://other.test', 'Content-Type': 'application/x-www-form-urlencoded' };
  expect((await visitor.get('/order', { method: 'POST', headers, body: 'name=Eve' })).status).toBe(403);
  const session = visitor.cookies.get('astro-session');
  expect(app.file(`app-root/data/astro-sessions/${session}`)).toContain('Ada');
}

async function expectAngularServer(app, visitor, output) {
  expectNoNotice(output);
  expect((await visitor.get('/shop/tea')).body).toContain(`at ${visitor.origin}/shop/tea`);
  const secure = await addSecureDomain(app);
  expect((await secure('/shop/tea')).body).toContain(`at ${SECURE_ORIGIN}/shop/tea`);
}
