// @module-tag slow
import { expect, test } from 'vitest';
import { NODE_APP, SERVER, useAgent } from '../support/agent.ts';

const { create, deploy, binary } = useAgent();

const FRONT_END = {
  'package.json': JSON.stringify({ scripts: { start: 'react-scripts start', build: 'cp -r src build' } }),
  'public/index.html': 'the template',
  'src/index.html': 'the built page',
};

test("a front end's build serves in place of its development server, deep links included", async () => {
  const app = await create({ ...FRONT_END, Procfile: 'web: npm start' });
  expect((await app.release({})).output).toContain('The built site in build/ is served in its place');
  expect(await app.get('/orders/7')).toBe('the built page');
  expect((await app.request('/missing.js')).status).toBe(404);
});

test('a development server with no site to replace it is refused, and the old version serves', async () => {
  const app = await deploy();
  const { status, output } = await app.tryRelease({ 'package.json': '{"scripts": {"start": "next dev"}}' });
  expect(status).not.toBe(0);
  expect(output).toMatch(/"next dev", which is a development server.*next start/s);
  expect(await app.get()).toBe('v1');
});

test('a development server that the Procfile names serves, with a notice', async () => {
  const app = await create({ Procfile: 'web: ./vite', vite: `#!/usr/bin/env node\n${SERVER}` });
  expect((await app.release({})).output).toContain('"vite", which is a development server');
  expect(await app.get()).toBe('v1');
});

test('a pin that is not honoured is named even if the build fails', async () => {
  const app = await create({
    'package.json': '{"scripts": {"build": "false"}}',
    '.nvmrc': '8',
    'deno.lock': '',
  });
  expect((await app.push()).output).toMatch(
    /Node "8" in .nvmrc is not honoured.*deno.lock is not honoured.*build script exited/s,
  );
});

test("an artifact's pin of its runtime is named", async () => {
  const app = await binary();
  app.write({ ...NODE_APP, '.nvmrc': '8' });
  await app.sandbox.run(['tar', 'czf', 'app.tgz', 'package.json', 'server.js', '.nvmrc'], { cwd: app.path });
  expect((await app.gear('deploy', 'app.tgz')).output).toContain('Node "8" in .nvmrc is not honoured');
});
