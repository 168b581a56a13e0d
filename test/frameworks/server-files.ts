// The files of the trials of server frameworks. The generators of Nuxt and React Router fetch their templates from
// GitHub, so those projects are written out here, with the scripts that the templates have.

const json = (value) => JSON.stringify({ private: true, type: 'module', ...value });

export const sveltePages = (version) => ({
  'src/routes/+page.svelte': `<h1>${version}</h1>`,
  'src/routes/shop/tea/+page.svelte': '<h1>Green tea</h1>',
});

export const SVELTE_SERVER = {
  'src/routes/order/+page.svelte':
    '<script>let { form } = $props();</script><form method="POST"><input name="name" /></form>{form?.text}',
  'src/routes/order/+page.server.js': `export const actions = {
  default: async ({ request }) => ({ text: 'Thanks ' + (await request.formData()).get('name') }),
};`,
  'src/routes/whoami/+server.js':
    'export const GET = ({ url, getClientAddress }) => Response.json({ url, address: getClientAddress() });',
};

export const nuxtProject = (version, build) => ({
  'package.json': json({
    scripts: { build, dev: 'nuxt dev', preview: 'nuxt preview', postinstall: 'nuxt prepare' },
    dependencies: { nuxt: '4.7.1', vue: '^3.5.0', 'vue-router': '*' },
  }),
  'nuxt.config.ts': "export default defineNuxtConfig({ compatibilityDate: '2025-07-15' })",
  'app/pages/index.vue': `<template><h1>${version} <NuxtLink to="/shop/tea">Tea</NuxtLink></h1></template>`,
  'app/pages/shop/tea.vue': '<template><h1>Green tea</h1></template>',
  'app/pages/order.vue':
    '<template><form method="post" action="/thanks"><input name="name"></form></template>',
  'server/routes/thanks.post.ts':
    "export default defineEventHandler(async (event) => 'Thanks ' + (await readBody(event)).name)",
  'server/routes/whoami.ts':
    'export default defineEventHandler((event) => ({ url: getRequestURL(event).href, address: getRequestIP(event) }))',
});

const routes = (version, library) => ({
  'app/root.jsx': `import { Outlet, Scripts } from '${library}';
export const Layout = ({ children }) => <html lang="en"><head /><body>{children}<Scripts /></body></html>;
export default function App() { return <><p>${version}</p><Outlet /></>; }`,
  'app/routes/_index.jsx': 'export default function Home() { return <h1>Home</h1>; }',
  'app/routes/shop.tea.jsx': 'export default function Tea() { return <h1>Green tea</h1>; }',
});

const serverRoutes = (library) => ({
  'app/routes/order.jsx': `import { Form, useActionData } from '${library}';
export const action = async ({ request }) => 'Thanks ' + (await request.formData()).get('name');
export default function Order() { return <Form method="post"><input name="name" />{useActionData()}</Form>; }`,
  'app/routes/whoami.js': `export const loader = ({ request }) =>
  new Response(JSON.stringify({ url: request.url, address: request.headers.get('x-real-ip') }));`,
});

export function reactRouterProject(version, release, ssr) {
  const paths = { 'shop/tea': 'shop.tea.jsx', ...(ssr && { order: 'order.jsx', whoami: 'whoami.js' }) };
  const table = Object.entries(paths).map(([path, file]) => ({ path, file: `routes/${String(file)}` }));
  const own = ['react-router', '@react-router/node', '@react-router/serve'].map((name) => [name, release]);
  return {
    'package.json': json({
      scripts: { build: 'react-router build', start: 'react-router-serve ./build/server/index.js' },
      dependencies: { ...Object.fromEntries(own), isbot: '^5', react: '^19', 'react-dom': '^19' },
      devDependencies: { '@react-router/dev': release, vite: '^8' },
    }),
    'vite.config.js':
      "import { reactRouter } from '@react-router/dev/vite';\nexport default { plugins: [reactRouter()] };",
    'react-router.config.js': `export default { ssr: ${ssr} };`,
    'app/routes.js': `export default ${JSON.stringify([{ index: true, file: 'routes/_index.jsx' }, ...table])};`,
    ...routes(version, 'react-router'),
    ...(ssr && serverRoutes('react-router')),
  };
}

/** It has neither a build script nor a start script. */
export function remixProject(version) {
  const own = ['node', 'react', 'serve', 'dev'].map((name) => [`@remix-run/${name}`, '2.17.5']);
  return {
    'package.json': json({
      dependencies: { ...Object.fromEntries(own), isbot: '^4', react: '^18', 'react-dom': '^18', vite: '^6' },
    }),
    'vite.config.js':
      "import { vitePlugin } from '@remix-run/dev';\nexport default { plugins: [vitePlugin()] };",
    ...routes(version, '@remix-run/react'),
    ...serverRoutes('@remix-run/react'),
  };
}

const fileRoute = (path, options) => `import { createFileRoute } from '@tanstack/react-router'
export const Route = createFileRoute('${path}')({ ${options} })`;

export const tanstackRoutes = (version) => ({
  'src/routes/index.tsx': fileRoute('/', `component: () => <h1>${version}</h1>`),
  'src/routes/shop.tea.tsx': fileRoute('/shop/tea', 'component: () => <h1>Green tea</h1>'),
  'src/routes/order.tsx': fileRoute(
    '/order',
    `component: () => <form method="post"><input name="name" /></form>,
    server: { handlers: { POST: async ({ request }) => new Response('Thanks ' + (await request.formData()).get('name')) } }`,
  ),
  'src/routes/whoami.ts': `import { getRequestIP } from '@tanstack/react-start/server'\n${fileRoute(
    '/whoami',
    'server: { handlers: { GET: ({ request }) => Response.json({ url: request.url, address: getRequestIP() }) } }',
  )}`,
});

export const nestController = (version) => ({
  'src/app.controller.ts': `import { Body, Controller, Get, Header, HttpCode, Post, Req } from '@nestjs/common';
@Controller()
export class AppController {
  @Get() home() { return '<script src="/app.js"></script>${version}'; }
  @Get('app.js') @Header('Content-Type', 'text/javascript') script() { return '// ${version}'; }
  @Get('shop/tea') tea() { return 'Green tea'; }
  @Get('order') form() { return '<form method="post"><input name="name"></form>'; }
  @Post('order') @HttpCode(200) order(@Body('name') name: string) { return 'Thanks ' + name; }
  @Get('whoami') whoami(@Req() { protocol, headers, url, ip }: any) {
    return { url: protocol + '://' + headers.host + url, address: ip };
  }
}`,
});
