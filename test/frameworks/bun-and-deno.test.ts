// @module-tag heavy
import { expect } from 'vitest';
import { tryFrameworks } from './trial.ts';

// The templates of Hono and Elysia come from GitHub, so their rows start from `bun init`.

const BUN = 'npx --package bun@1.5.0 bun';
const DENO = 'npx --package deno@2.9.6 deno';

/** A handler of requests, as a module that any runtime can load. */
const site = (version) => `export async function respond(request: Request): Promise<Response> {
  const { pathname } = new URL(request.url);
  const send = (text: string, type = 'text/html') => new Response(text, { headers: { 'Content-Type': type } });
  if (request.method === 'POST') return send(\`Thanks \${new URLSearchParams(await request.text()).get('name')}\`);
  if (pathname === '/app.js') return send('console.log("${version}")', 'text/javascript');
  return send(\`${version} at \${pathname} <script src="/app.js"></script><form method="post"><input name="name"></form>\`);
}
`;

const HONO = `import { Hono } from 'hono';
import { respond } from './site.ts';

const app = new Hono();
app.all('*', (context) => respond(context.req.raw));

export default app;
`;

const ELYSIA = `import { Elysia } from 'elysia';
import { respond } from './site.ts';

new Elysia().all('*', ({ request }) => respond(request), { parse: 'none' }).listen(3000);
`;

const row = (fields) => ({ deepLink: ['/a/b', 'at /a/b'], form: '/', oldAssets: false, ...fields });

/** A lock file that package.json has outgrown fails the push. */
const expectFrozen = (file, change) => async (app) => {
  const saved = app.read(file);
  const outcome = await app.tryRelease({ [file]: JSON.stringify(change(JSON.parse(saved))) });
  expect(outcome.output).toMatch(/lockfile (had changes|is out of date)/);
  await app.commit({ [file]: saved });
  // Deno fetches a package's metadata in the background, at its install or else once it has started.
  const { differences } = JSON.parse((await app.gear('verify', '--json')).stdout);
  expect(differences.filter(({ path }) => !path.endsWith('/registry.json'))).toEqual([]);
};

tryFrameworks([
  row({
    name: 'Hono on Bun',
    generate: `${BUN} init --yes && ${BUN} add hono@4.13.27`,
    files: (version) => ({ 'index.ts': HONO, 'site.ts': site(version) }),
    plan: ['bun install (bun.lock)', 'bun run index.ts'],
    more: expectFrozen('package.json', (json) => ({
      ...json,
      dependencies: { ...json.dependencies, ms: '2.1.3' },
    })),
  }),
  row({
    name: 'Elysia',
    generate: `${BUN} init --yes && ${BUN} add elysia@1.4.32`,
    files: (version) => ({ 'index.ts': ELYSIA, 'site.ts': site(version) }),
    plan: ['listens on the fixed port 3000'],
  }),
  row({
    name: 'Hono on deno serve',
    // The template's own imports are from JSR, and the tests need no registry but npm's.
    generate: `${DENO} init --serve && rm main_test.ts && sed -i '/jsr:/d' deno.json && ${DENO} add npm:hono@4.13.27`,
    files: (version) => ({ 'main.ts': HONO, 'site.ts': site(version) }),
    plan: ['deno install (deno.json)', 'deno serve --host "$HOST" --port "$PORT" -R main.ts'],
    more: expectFrozen('deno.json', (json) => ({ ...json, imports: { hono: 'npm:hono@4.12.0' } })),
  }),
]);
