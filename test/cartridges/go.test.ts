import { expect, test } from 'vitest';
import { adviceAfterFailedStart } from '../../src/cartridges/advice/failed-start.ts';
import { chooseTargets } from '../../src/cartridges/go/targets.ts';
import { cartridgeNamed, detectCartridge } from '../../src/cartridges/index.ts';
import { readProgram } from '../../src/cartridges/program.ts';
import { previewPlan } from '../../src/prepare/preview.ts';
import { hook } from '../support/agent.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const TOOL = 'package main\nfunc main() {}\n';
const SERVER = 'package main\nfunc main() { http.ListenAndServe(":"+os.Getenv("PORT"), nil) }\n';
const MODULE = { 'go.mod': 'module example.test/hello/v2\n\ngo 1.21\n' };
const APP = { ...MODULE, 'main.go': SERVER };
const SEVERAL = { ...MODULE, 'cmd/shop/main.go': SERVER, 'cmd/mail/main.go': TOOL, 'cmd/seed/main.go': TOOL };
const planOf = (files) => previewPlan(directoryWith(files), () => {});

test.for<[string, object, string | undefined]>([
  ['a module', APP, 'go'],
  ['a server with its pages', { ...APP, 'public/index.html': '' }, 'go'],
  ['a server with a package.json for its styles', { ...APP, 'package.json': '{}' }, 'go'],
  ['a server with a database in compose', { ...APP, 'compose.yaml': 'db:\n  image: postgres:16' }, 'go'],
  ['a Procfile and a Dockerfile', { ...APP, Procfile: 'web: hello', Dockerfile: '' }, 'go'],
  ['a pre_build hook', { ...APP, Procfile: 'web: hello', ...hook('pre_build', 'npm ci') }, 'go'],
  ['a Dockerfile', { ...APP, Dockerfile: '' }, 'container'],
  ['its own build', { ...APP, Procfile: 'web: bin/app', ...hook('build', 'make') }, 'procfile'],
  ['a committed program', { ...APP, Procfile: 'web: bin/hello', 'bin/hello': '\x7fELF' }, 'procfile'],
  ['a Hugo site', { ...MODULE, 'hugo.toml': '', 'public/index.html': '' }, 'static'],
  ['a tool beside a site', { ...MODULE, 'main.go': TOOL, 'index.html': '' }, 'static'],
  ['a server beside a Node app', { ...APP, 'package.json': '{"scripts":{"start":"node a.js"}}' }, 'node'],
  ['a server beside a Python app', { ...APP, 'app.py': '' }, 'python'],
  ['a Procfile for Python', { ...APP, 'requirements.txt': '', Procfile: 'web: gunicorn hello' }, 'python'],
  ['a library with an example', { ...MODULE, 'a.go': 'package a', 'examples/b/main.go': SERVER }, undefined],
])('the cartridge for %s', ([, files, name]) => {
  expect(detectCartridge(directoryWith(files), undefined)?.name).toBe(name);
});

test('an app that is live under the procfile cartridge keeps it', () => {
  const repo = directoryWith({ ...APP, Procfile: 'web: go run .' });
  expect(detectCartridge(repo, undefined, cartridgeNamed('procfile'))?.name).toBe('procfile');
});

test('the plan of a container names the cartridge that could build it', () => {
  expect(planOf({ ...APP, Dockerfile: '' }).cartridge.source).toContain('"cartridge: go"');
});

test.for<[string, object, string, string]>([
  ['the top package', APP, '-o bin/ .', 'bin/hello'],
  ['a file with no module', { 'main.go': SERVER }, '-o bin/app main.go', 'bin/app'],
  ['the server among several', SEVERAL, '-o bin/ ./cmd/shop ./cmd/mail ./cmd/seed', 'bin/shop'],
  [
    'what the Procfile names',
    { ...SEVERAL, Procfile: 'web: shop\nmail: bin/mail' },
    '-o bin/ ./cmd/shop ./cmd/mail',
    'shop',
  ],
  [
    "Heroku's install line",
    { ...SEVERAL, 'go.mod': '// +heroku install -tags pg ./cmd/shop/...\nmodule shop' },
    '-tags pg -o bin/ ./cmd/shop',
    'bin/shop',
  ],
  [
    'no generator, tool or module of its own',
    {
      ...APP,
      'db/make.go': `//go:build ignore\n\n${TOOL}`,
      'tools/lint/main.go': TOOL,
      'vendor/a/main.go': TOOL,
      'proxy/go.mod': 'module proxy',
      'proxy/main.go': SERVER,
    },
    '-o bin/ .',
    'bin/hello',
  ],
  [
    'a workspace',
    { 'go.work': 'use (\n\t./svc // main\n)', 'svc/go.mod': 'module a.test/shop', 'svc/main.go': SERVER },
    '-o bin/ ./svc',
    'bin/shop',
  ],
])('the plan builds and starts %s', ([, files, build, start]) => {
  expect(planOf(files)).toMatchObject({ build: { value: `go build ${build}` }, start: { value: start } });
});

test.for(Object.entries(SAVED_AS))('a Procfile and a go.mod saved as %s name the program', ([, save]) => {
  const files = { ...APP, 'go.mod': save(MODULE['go.mod']), Procfile: save('web: hello\n') };
  expect(chooseTargets(directoryWith(files)).named).toEqual([{ directory: '.', name: 'hello' }]);
});

test('the server is also put at the path that the Procfile expects', () => {
  const { links } = chooseTargets(directoryWith({ ...APP, Procfile: 'web: ./out/server -v' }));
  expect(links).toEqual([{ path: 'out/server', name: 'hello' }]);
});

test('compiled programs take the place of go run', () => {
  const Procfile = 'web: go run . -v\nmail: go run ./cmd/mail\nrelease: go run ./cmd/other';
  const repo = directoryWith({ ...APP, 'cmd/mail/main.go': TOOL, Procfile });
  const { slots, release } = readProgram(
    cartridgeNamed('go'),
    repo,
    {},
    [],
    previewPlan(repo, () => {}),
  );
  expect([...slots.map(({ argv }) => argv), release].map((argv) => argv.at(-1))).toEqual([
    'bin/hello -v',
    'bin/mail',
    'go run ./cmd/other',
  ]);
});

test('two servers are refused, with the line that chooses', () => {
  expect(() => planOf({ ...SEVERAL, 'cmd/admin/main.go': SERVER })).toThrow(
    expect.objectContaining({ hint: expect.stringContaining('web: bin/admin') }),
  );
});

test.for<[string, object, boolean]>([
  ['is noted', {}, true],
  ['is not noted where another package reads PORT', { 'config/a.go': 'os.Getenv("PORT")' }, false],
  ['is not noted where the Procfile passes PORT', { Procfile: 'web: hello -addr :$PORT' }, false],
])('a fixed port %s', ([, files, isNoted]) => {
  const main = 'package main\nfunc main() {\n\thttp.ListenAndServe(":8080", nil)\n}';
  const { notes = [] } = planOf({ ...MODULE, 'main.go': main, ...files });
  expect(notes.join().includes('listens on ":8080"')).toBe(isNoted);
});

test.for([
  ['go', 'was not ready after 60 s: nothing listened', 'os.Getenv("PORT")'],
  ['go', 'exited with status 127', 'has hello'],
  ['procfile', 'exited with status 127', '"cartridge: go"'],
])('a %s app that %s gets advice', ([cartridge, why, advice]) => {
  const repo = directoryWith({ ...APP, Procfile: 'web: helo', 'bin/hello': '' });
  const start = { repo, cartridge, why, slot: 'web', argv: [], besideAnother: false, output: '' };
  expect(adviceAfterFailedStart(start)).toContain(advice);
});
