// @module-tag slow
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { appYml, hook, NODE_APP, succeeded, useAgent } from '../support/agent.ts';
import { entriesOf, tarOf } from '../support/archives.ts';

const { sandbox, create, deploy, binary } = useAgent();
const ASP = { 'index.html': 'form', 'config.asp': '<% password = "sesame" %>' };

test("a server's source is not published as a site, unless application.yml asks for that", async () => {
  const app = await deploy({ 'index.html': 'v1' });
  expect((await app.tryRelease(ASP)).output).toContain('"config.asp" is the source of a server');
  expect(await app.get()).toBe('v1');
  await app.release(appYml('cartridge: static'));
  expect(await app.get('/config.asp')).toBe(ASP['config.asp']);
});

test("nor is it published from an artifact, or from a Node build's output", async () => {
  const uploaded = await (await binary()).pipe(tarOf(entriesOf(ASP)), 'deploy', '-');
  expect(uploaded.output).toContain('"config.asp" is the source of a server');
  const built = await create({
    ...ASP,
    'package.json': '{"scripts": {"build": "mkdir dist && cp *.html *.asp dist"}}',
  });
  expect((await built.push()).output).toContain('would publish dist/ as plain files');
});

test("a new agent replaces a file server that is sending a server's source unasked", async () => {
  const app = await deploy({ ...ASP, ...appYml('cartridge: static') });
  await sandbox.stopAgent('SIGTERM');
  // That leaves what an earlier release made of these files.
  rmSync(join(app.home, 'app-root/repo/.gear'), { recursive: true });
  await sandbox.startAgent();
  await expect.poll(async () => (await app.request('/config.asp')).status).toBe(404);
  expect(await app.get()).toBe('form');
  expect((await app.gear('status')).output).toContain('Change any password');
});

test('a static site redirects to the one address of a page, on its own host and with the query', async () => {
  const app = await deploy({
    'index.html': '',
    'about.html': 'about',
    'about/a.txt': '',
    'docs/index.html': '',
  });
  expect(await app.get('/about')).toBe('about');
  expect((await app.request('/about/?a=1')).headers.location).toBe('/about?a=1');
  expect((await app.request('//docs?a=1')).headers.location).toBe('/docs/?a=1');
});

test('a task such as seed is not started, and the push says so', async () => {
  const app = await create({
    ...NODE_APP,
    Procfile: 'web: node server.js\nseed: echo ran >> $GEAR_DATA_DIR/seeded',
  });
  expect(succeeded(await app.push()).output).toContain('seed is not started');
  expect((await app.deployments())[0].processes).toEqual(['web']);
  expect(app.lines('seeded')).toEqual([]);
});

test('a Procfile app runs in production mode, and its build hook can install devDependencies', async () => {
  const app = await deploy({
    Procfile: 'web: ./start',
    'main.cjs': NODE_APP['server.js'],
    ...hook('build', 'echo "exec node main.cjs" > start; chmod +x start; printf "[$NODE_ENV]" > built'),
  });
  expect(await app.evaluate('return process.env.NODE_ENV')).toBe('production');
  expect(app.file('app-root/repo/built')).toBe('[]');
  succeeded(await app.gear('env', 'set', 'NODE_ENV=staging'));
  expect(await app.evaluate('return process.env.NODE_ENV')).toBe('staging');
});

test('a push names the language that it does not build, and a no-break space', async () => {
  const app = await create({ Procfile: 'web: gear-test-hello', 'Cargo.toml': '' });
  expect((await app.push()).output).toContain('written in Rust, which Gearshift does not build');
  const { output } = await app.tryRelease(appYml('processes:\n  web:\n    command: ./serve\u00a0now'));
  expect(output).toContain('a no-break space (U+00A0)');
});

test('the site that a build makes is served in place of its source, and a site that needs a build is refused', async () => {
  const app = await deploy({
    'index.html': '<script type="module" src="/src/main.ts"></script>',
    'package.json': '{"scripts": {"build": "mkdir docs && printf built > docs/index.html"}}',
  });
  expect(await app.get()).toBe('built');
  expect((await app.request('/package.json')).status).toBe(404);
  expect((await app.tryRelease({ 'package.json': '{}' })).output).toContain('This site needs a build');
});
