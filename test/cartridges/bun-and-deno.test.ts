import { expect, test } from 'vitest';
import { detectCartridge } from '../../src/cartridges/index.ts';
import { makePlan } from '../../src/cartridges/plan/make.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const json = (value) => ({ 'package.json': JSON.stringify(value) });
const tasks = (value) => ({ 'deno.json': JSON.stringify({ tasks: value }) });
const LOCKED = { 'bun.lock': '', ...json({ dependencies: { hono: '^4' } }) };
const DENO_SERVER = { 'main.ts': 'Deno.serve(() => new Response());' };

function planOf(files, app = {}) {
  const repo = directoryWith(files);
  return makePlan(detectCartridge(repo, undefined), { repo, built: false, legacy: false, env: {}, ...app });
}

test.for([
  [{ ...LOCKED, 'index.ts': 'Bun.serve({ fetch })' }, 'bun run index.ts'],
  [{ ...json({ scripts: { dev: 'bun run --hot src/api.ts' } }), 'src/api.ts': '' }, 'bun run src/api.ts'],
  [{ ...LOCKED, 'src/main.ts': 'export default { name: "a component" }' }, undefined],
  [
    { ...json({ scripts: { start: 'node server.js' } }), 'bun.lock': '', 'index.ts': 'app.listen()' },
    'node server.js',
  ],
  [DENO_SERVER, 'deno run --allow-all main.ts'],
  [{ ...DENO_SERVER, ...tasks({ dev: 'deno run --watch=static/ -N main.ts' }) }, 'deno run -N main.ts'],
  [tasks({ start: 'deno run -A server.ts' }), 'deno task start'],
  [
    tasks({ start: 'deno run -A --watch=routes/ dev.ts', preview: 'deno serve -A main.ts' }),
    'deno serve --host "$HOST" --port "$PORT" -A main.ts',
  ],
  [
    tasks({ start: 'deno task migrate && deno serve --port 8000 main.ts' }),
    'deno task migrate && deno serve --host "$HOST" --port "$PORT" main.ts',
  ],
])('%j is started by %s', ([files, command]) => {
  expect(planOf(files).start?.value).toBe(command);
});

test.for([
  [LOCKED, {}, 'bun install'],
  [{ ...LOCKED, 'package-lock.json': '{}' }, {}, 'npm ci'],
  [LOCKED, { legacy: true, hostRuntimes: true }, 'npm install'],
  [LOCKED, { legacy: true }, 'bun install'],
])('%j with %j is installed by %s', ([files, app, command]) => {
  expect(planOf(files, app).install.value).toBe(command);
});

test.for([
  [{ ...DENO_SERVER, 'deno.json': '{}', Dockerfile: 'FROM scratch' }, 'container'],
  [{ 'deno.json': '{}', ...json({ scripts: { start: 'node server.js' } }) }, 'node'],
  [{ 'deno.json': '{}', 'index.html': '' }, 'static'],
  [{ 'deno.lock': '{}', ...json({ scripts: { start: 'deno run -A main.ts' } }) }, 'deno'],
  [{ Procfile: 'web: deno run -A main.ts' }, 'deno'],
])('%j gets the %s cartridge', ([files, name]) => {
  expect(planOf(files).cartridge.value).toBe(name);
});

test.for(Object.keys(SAVED_AS))('a deno.jsonc with comments is read when it is saved as %s', (encoding) => {
  const text =
    '{\n  // Ours\n  "tasks": { "start": "deno run -A https://example.com/a.ts", /* no more */ },\n}\n';
  expect(planOf({ 'deno.jsonc': SAVED_AS[encoding](text) }).start.value).toBe('deno task start');
});

test('a mistake in deno.json is named with its line', () => {
  expect(() => planOf({ 'deno.json': '{\n  /* a\n  b */\n  "tasks": nothing\n}' })).toThrow('deno.json:4:');
});
