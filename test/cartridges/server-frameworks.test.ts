import { expect, test } from 'vitest';
import { planNodeApp } from '../../src/cartridges/node/plan.ts';
import { directoryWith } from '../support/temp.ts';

function planOf(dependencies, scripts, files = {}, input = {}) {
  const repo = directoryWith({ 'package.json': JSON.stringify({ dependencies, scripts }), ...files });
  return planNodeApp({ repo, built: false, legacy: false, env: {}, ...input });
}
const nextPlan = (scripts, files = {}, input = {}) =>
  planOf({ next: '16' }, scripts, { 'app/page.js': '', ...files }, input);
const sveltePlan = (adapter) =>
  planOf({ '@sveltejs/kit': '^2.5.0' }, {}, { 'svelte.config.js': `import adapter from '${adapter}';` });
const BUILT = { built: true };

test.for([
  [undefined, 'next start -H "$HOST"'],
  ['next dev --turbopack', 'next start -H "$HOST"'],
  ['next start -p 3000 --keepAliveTimeout 9000', 'next start --keepAliveTimeout 9000 -H "$HOST"'],
  ['PORT=4000 next start --hostname=0.0.0.0', 'next start -H "$HOST"'],
  ['npm run build && next start', 'next start -H "$HOST"'],
  ['prisma migrate deploy && npx next start', 'prisma migrate deploy && next start -H "$HOST"'],
  ['cross-env NODE_OPTIONS=-a next start', 'cross-env NODE_OPTIONS="$NODE_OPTIONS "-a next start -H "$HOST"'],
  ['node server.js', undefined],
  ['node proxy.js & next start -p 3001', undefined],
])('the start script %s of a Next.js app is run as %s', ([start, command]) => {
  expect(nextPlan({ start }).web?.command).toBe(command);
});

test('a legacy app gets caches and asset paths, and nothing that changes how it runs', () => {
  const plan = nextPlan({ build: 'next build', start: 'next start' }, {}, { legacy: true });
  const always = ['source', 'runtime', 'install', 'build', 'framework'];
  const keys = Object.keys(plan).filter((key) => plan[key] && !always.includes(key));
  expect(keys.sort()).toEqual(['asset_paths', 'caches']);
});

test("the framework's build runs only where the app has no build of its own", () => {
  expect(nextPlan({}).build_command).toBe('next build');
  expect(nextPlan({ postinstall: 'next build' }).build_command).toBeUndefined();
  expect(nextPlan({}, { '.gear/action_hooks/build': 'true' }).build_command).toBeUndefined();
});

test('a committed key for server actions is not overridden', () => {
  expect(nextPlan({}).secrets).toHaveProperty('NEXT_SERVER_ACTIONS_ENCRYPTION_KEY');
  expect(nextPlan({}, { '.env': 'NEXT_SERVER_ACTIONS_ENCRYPTION_KEY="abc"\r\n' }).secrets).toBeUndefined();
});

test("a workspace's standalone server is found from the build's output", () => {
  const files = {
    'made/required-server-files.json': '{"config":{"basePath":"/shop"},"relativeAppDir":"apps/web"}',
    'made/standalone/apps/web/server.js': '',
    'made/static/a.js': '',
  };
  expect(nextPlan({}, files, BUILT)).toMatchObject({
    web: { command: 'node made/standalone/apps/web/server.js' },
    asset_paths: [{ url: '/shop/_next/static', dir: 'made/static' }],
    mirror: { into: 'made/standalone/apps/web', paths: ['made/static'] },
  });
});

test.for([
  ['as UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['with a BOM and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
])('a configuration that is saved %s is read, but for its comments', ([, save]) => {
  const config = save(
    "// distDir: 'old',\nexport default {\n  output: 'export',\n  basePath: '/docs',\n};\n",
  );
  expect(nextPlan({}, { 'next.config.mjs': config }).web).toEqual({ root: 'out', spa: false, base: '/docs' });
});

test("SvelteKit's adapters for other platforms are replaced or refused", () => {
  const vercel = sveltePlan('@sveltejs/adapter-vercel');
  expect(vercel.extra_packages).toEqual([
    { name: '@sveltejs/adapter-vercel', from: '@sveltejs/adapter-node@5' },
  ]);
  expect(vercel.notes[0]).toContain('is used in its place');
  expect(sveltePlan('@sveltejs/adapter-node').extra_packages).toBeUndefined();
  expect(() => sveltePlan('@sveltejs/adapter-cloudflare')).toThrow('builds for Cloudflare');
});

test('a Nitro preset for another platform is refused, unless a Procfile starts it', () => {
  const files = { '.output/server/index.mjs': '', '.output/nitro.json': '{"preset": "aws-lambda"}' };
  expect(() => planOf({ nuxt: '^3' }, {}, files, BUILT)).toThrow("Nitro's aws-lambda preset");
  expect(planOf({ nuxt: '^3' }, {}, { ...files, Procfile: 'web: ./run' }, BUILT).web).toBeUndefined();
});

test.for([
  ['nest start', 'dist/src/main.js', {}],
  ['node dist/main', 'dist/src/main.js', {}],
  ['nest start --watch', 'dist/apps/api/main.js', { root: 'apps/api', sourceRoot: 'apps/api/src' }],
  [
    'nest start mail',
    'dist/apps/mail/run.js',
    { projects: { mail: { root: 'apps/mail', entryFile: 'run' } } },
  ],
] as const)('%s in a NestJS app starts %s', ([start, main, settings]) => {
  const files = { 'nest-cli.json': JSON.stringify(settings), [main]: '' };
  expect(planOf({ '@nestjs/core': '11' }, { start }, files, BUILT).web.command).toBe(
    `node --enable-source-maps ${main}`,
  );
});

test.for([
  ['serve({\n  fetch: app.fetch,\n  port: 3000\n})', '3000'],
  ['const port = 8787\nserve({ fetch: app.fetch, port })', '8787'],
  ['serve({ fetch, port: Number(process.env.PORT) }); metrics.listen(9100)', undefined],
])('the fixed port of %j is %s', ([code, port]) => {
  expect(planOf({ '@hono/node-server': '1' }, {}, { 'src/index.ts': code }).env?.GEAR_FIXED_PORT).toBe(port);
});

const schema = (url) => ({ 'prisma/schema.prisma': `datasource db {\n  provider = "sqlite"\n  ${url}\n}` });

test.for([
  ['prisma', schema('url = "file:./dev.db"'), 'prisma/dev.db'],
  ['prisma', { ...schema('url = env("DB")'), '.env': 'DB="file:../a.db?connection_limit=1"' }, 'a.db'],
  ['prisma', { ...schema(''), 'prisma.config.ts': "datasource: { url: 'file:./dev.db' }" }, 'dev.db'],
  ['prisma', schema('url = env("DB")'), undefined],
  ['prisma', schema('url = "file:/var/a.db"'), undefined],
  ['prisma', schema('url = "file:../../a.db"'), undefined],
  [
    'drizzle-kit',
    { 'drizzle.config.ts': "dialect: 'sqlite',\nurl: process.env.DB ?? 'local.db'" },
    'local.db',
  ],
  ['drizzle-kit', { 'drizzle.config.ts': "dialect: 'turso',\nurl: 'libsql://a.example.com'" }, undefined],
  ['knex', { 'knexfile.js': "client: 'sqlite3', connection: { filename: './a.sqlite3' }" }, 'a.sqlite3'],
  [
    'knex',
    { 'knexfile.js': "dev: { client: 'sqlite3', filename: 'a.db' }, production: { client: 'pg' }" },
    undefined,
  ],
  ['typeorm', { 'src/app.module.ts': "type: 'sqlite', database: 'db.sqlite'" }, 'db.sqlite'],
])('%s with %j keeps %s', ([tool, files, kept]) => {
  expect(planOf({ [tool]: '*' }, {}, files).shared_paths?.join()).toBe(kept);
});

test('the release line is suggested only to an app that has migrations and does not run them', () => {
  const notesOf = (scripts, files) =>
    planOf({ prisma: '6' }, scripts, { 'prisma/migrations/1/migration.sql': '', ...files }).notes;
  expect(notesOf({}, {})[0]).toMatch(/release: prisma migrate deploy$/);
  expect(notesOf({}, { Procfile: 'release: ./migrate' })).toBeUndefined();
  expect(notesOf({ start: 'prisma migrate deploy && node .' }, {})).toBeUndefined();
  expect(notesOf({ build: 'prisma migrate deploy' }, schema('url = "file:a.db"'))[0]).toContain(
    'migrates a copy',
  );
});
