import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cartridgeNamed } from '../../src/cartridges/index.ts';
import { allows } from '../../src/cartridges/pins/ranges.ts';
import { reportPins } from '../../src/cartridges/pins.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

/** What each program of the host prints for its version. */
const HOST = {
  node: 'v20.20.2',
  npm: '10.8.2',
  python3: 'Python 3.11.2',
  ruby: 'ruby 3.1.2p20 (2022-04-12 revision 4491bb740a) [x86_64-linux-gnu]',
  php: 'PHP 8.2.29 (cli)',
  go: 'go version go1.19.8 linux/amd64',
  java: 'openjdk version "17.0.12" 2024-07-16',
};

async function notices(cartridge, files, arrival = 'source') {
  const scripts = Object.entries(HOST).map(([name, text]) => [name, `#!/bin/sh\necho '${text}'\n`]);
  const PATH = directoryWith(Object.fromEntries(scripts));
  for (const name of Object.keys(HOST)) chmodSync(join(PATH, name), 0o755);
  const texts = [];
  const place = { cwd: directoryWith(files), env: { PATH }, report: ({ text }) => texts.push(text) };
  await reportPins({ cartridge: cartridgeNamed(cartridge), place }, arrival);
  return texts;
}

const json = (value) => ({ 'package.json': JSON.stringify(value) });
const buildHook = (text) => ({ '.gear/action_hooks/build': text });

test.for([
  ['package.json', '{"engines": {"node": "%"}}', '>=18', '>=24'],
  ['package.json', '{"engines": {"npm": "%"}}', '10.x', '^11'],
  ['package.json', '{"volta": {"node": "%"}}', '20.20.2', '20.11.0'],
  ['package.json', '{"devEngines": {"runtime": {"name": "node", "version": "%"}}}', '^20', '^22'],
  ['package.json', '{"packageManager": "%"}', 'npm@10', 'npm@9'],
  ['.nvmrc', '# Ours\n%\n', 'v20', '24'],
  ['.nvmrc', '%', 'lts/iron', 'lts/*'],
  ['.node-version', '%', '20.20', '22.1.0'],
  ['.tool-versions', 'terraform 1.0.0\nnodejs % # ours\n', '20.20.2', '24.1.0'],
  ['.tool-versions', 'java %', 'temurin-17.0.12+7', 'temurin-21.0.2+13'],
  ['mise.toml', '[tools]\nnode = ["%", "18"]', '20', '24'],
  ['.mise.toml', '[tools]\npython = { version = "%" }', '3.11', '3.13'],
  ['.python-version', '%', '3.11', '3.1'],
  ['runtime.txt', '%', 'python-3.11.2', 'python-3.12.4'],
  ['pyproject.toml', '[project]\nrequires-python = "%"', '>=3.9, <4', '>=3.12'],
  ['pyproject.toml', '[tool.poetry.dependencies]\npython = "%"', '^3.10', '~3.10'],
  ['Pipfile', '[requires]\npython_version = "%"', '3.11', '3.12'],
  ['.ruby-version', '%', 'ruby-3.1.2', 'jruby-3.1.2'],
  ['composer.json', '{"require": {"php": "%"}}', '^7.4|^8.0', '^8.3'],
  ['system.properties', 'java.runtime.version=%', '17', '1.8'],
])('a pin in %s like %s is named only if the host does not meet it', async ([file, text, met, unmet]) => {
  expect(await notices('node', { [file]: text.replace('%', met) })).toEqual([]);
  expect(await notices('node', { [file]: text.replace('%', unmet) })).toEqual([
    expect.stringMatching(new RegExp(` in ${file}.* is not honoured. The app gets`)),
  ]);
});

test.for([
  ['~=3.9', 'list', true],
  ['~=3.9.1', 'list', false],
  ['==3.11.*', 'list', true],
  ['>=3.8,!=3.11.*', 'list', false],
  ['>3.11', 'list', true],
  ['<=3.11', 'list', false],
  ['~> 3.1', 'list', true],
  ['>= 3.0, < 3.11', 'list', false],
  ['~3.9', 'composer', true],
  ['nonsense', 'npm', false],
])('whether %j, as %s, allows 3.11.2 is %s', ([wanted, notation, expected]) => {
  expect(allows(wanted, notation, '3.11.2')).toBe(expected);
});

test.for(Object.entries(SAVED_AS))('pins saved as %s read the same', async ([, save]) => {
  const files = {
    '.nvmrc': save('24\n'),
    '.tool-versions': save('nodejs 22\n'),
    'mise.toml': save('[tools]\nnode = "23"\n'),
  };
  expect((await notices('node', files))[0]).toContain(
    'Node "23" in mise.toml (tools.node) and "24" in .nvmrc and "22" in .tool-versions are not honoured.',
  );
});

test.for([
  [
    'node',
    { 'bun.lock': '', ...json({ scripts: { start: 'bun run index.ts' } }) },
    'bun.lock is not honoured: npm installs the newest',
  ],
  ['node', { 'bun.lockb': Buffer.from([0, 255]) }, 'bun.lockb is not honoured'],
  [
    'node',
    { ...json({ workspaces: ['api'] }), 'api/package.json': '{"engines": {"node": "24"}}' },
    'in api/package.json',
  ],
  ['node', { 'deno.lock': '' }, 'deno.lock is not honoured'],
  [
    'node',
    { 'yarn.lock': '', 'package-lock.json': '' },
    'package-lock.json is not honoured: yarn installs from yarn.lock',
  ],
  [
    'node',
    json({ packageManager: 'pnpm@10.1.0' }),
    '"pnpm@10.1.0" in package.json (packageManager) is not honoured',
  ],
  ['node', json({ engines: { bun: '1.x' } }), 'PATH has no bun'],
  ['node', { 'requirements.txt': 'numpy==2.0.0' }, 'requirements.txt is not honoured'],
  ['python', { 'requirements.txt': 'six', 'uv.lock': '' }, 'uv export'],
  ['python', { 'requirements.txt': 'six', 'poetry.lock': '' }, 'poetry export'],
  ['python', { 'requirements.txt': 'six', 'pdm.lock': '' }, 'pdm export'],
  ['python', { 'requirements.txt': 'six', 'Pipfile.lock': '' }, 'pipenv requirements'],
  ['python', { 'requirements.txt': 'six', 'pylock.toml': '' }, 'pylock.toml is not honoured'],
  ['python', { 'package-lock.json': '' }, 'run "npm ci" in a build hook'],
  ['procfile', { Gemfile: '', 'Gemfile.lock': '' }, 'Gemfile.lock is not honoured'],
  ['procfile', { Gemfile: 'ruby "~> 3.3"', ...buildHook('bundle install') }, 'Ruby "~> 3.3" in Gemfile'],
  ['procfile', { 'composer.lock': '' }, 'composer.lock is not honoured'],
  ['procfile', { 'go.mod': 'go 1.23', ...buildHook('go build') }, 'Go "1.23" in go.mod'],
])('under %s, what is not honoured in %j is named', async ([cartridge, files, text]) => {
  expect(await notices(cartridge, files)).toEqual([expect.stringContaining(text)]);
});

test.for([
  ['node', { 'package-lock.json': '', ...json({ engines: { yarn: 'please-use-npm' } }) }],
  ['node', { 'pnpm-lock.yaml': '', ...json({ packageManager: 'pnpm@9.1.0', engines: { pnpm: '>=9' } }) }],
  ['node', json({ engines: { node: '24' }, dependencies: { node: '24' } })],
  [
    'node',
    {
      ...json({ devEngines: { runtime: { name: 'node', version: '24' } } }),
      'pnpm-lock.yaml': '      node:\n        specifier: runtime:24\n',
    },
  ],
  ['node', { 'mise.toml': '[[[', '.nvmrc/file': '' }],
  ['python', { 'pyproject.toml': '', 'poetry.lock': '' }],
  ['python', { 'requirements.txt': 'flask', 'uv.lock': '', ...buildHook('uv sync --frozen') }],
  ['procfile', { 'go.mod': 'go 1.18', Makefile: 'all:\n\tgo build', ...buildHook('make') }],
  ['procfile', { 'Gemfile.lock': '', Procfile: 'web: bundle exec puma' }],
  ['procfile', { 'composer.lock': '', 'vendor/autoload.php': '' }],
  ['static', { '.nvmrc': '24', 'Gemfile.lock': '' }],
  ['container', { '.nvmrc': '24', 'bun.lock': '' }],
])('under %s, %j needs no notice', async ([cartridge, files]) => {
  expect(await notices(cartridge, files)).toEqual([]);
});

const tomlLock = (needs) =>
  `[[package]]\nname = "flask"\nversion = "3.0.0"\n${needs}\n[[package]]\nname = "jinja2"\nversion = "3.1.4"\n[[package]]\nname = "pytest"\nversion = "8.0.0"\n`;

test.for([
  [
    'uv.lock',
    tomlLock('dependencies = [{ name = "jinja2" }, { name = "colorama", marker = "os_name == \'nt\'" }]'),
  ],
  [
    'poetry.lock',
    tomlLock('[package.dependencies]\nJinja2 = ">=3"\nasgiref = { version = "*", optional = true }'),
  ],
  ['pdm.lock', tomlLock('dependencies = ["Jinja2>=3"]')],
  ['Pipfile.lock', '{"default": {"flask": {"version": "==3.0.0"}, "jinja2": {"version": "==3.1.4"}}}'],
])('%s is honoured by a whole and current export, and by no other', async ([file, lock]) => {
  const count = async (text) => (await notices('python', { [file]: lock, 'requirements.txt': text })).length;
  expect(
    await count('# Exported\nFlask==3.0.0 \\\n  --hash=sha256:00\njinja2==3.1.4 ; python_version > "3"\n'),
  ).toBe(0);
  expect(await count('flask==3.0.0\njinja2==3.1.3\n')).toBe(1);
  expect(await count('flask==3.0.0\n')).toBe(1);
});

test('of an app that arrives built, only the runtime is compared', async () => {
  expect(await notices('node', { '.nvmrc': '24', 'bun.lock': '' }, 'built')).toEqual([
    expect.stringContaining('.nvmrc'),
  ]);
});
