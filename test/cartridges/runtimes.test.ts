import { expect, test } from 'vitest';
import { withWishes } from '../../src/cartridges/toolchain/choose.ts';
import { enginesOf } from '../../src/cartridges/toolchain/engines.ts';
import { pinsOf } from '../../src/cartridges/toolchain/requests.ts';
import { lineOf, selectVersion } from '../../src/cartridges/toolchain/select.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const RELEASES = [
  '16.20.2',
  '18.20.8',
  '22.9.0',
  '22.24.0',
  '23.1.0',
  '24.24.0',
  '25.9.0',
  '26.1.0',
  '27.0.0',
];
const json = (value) => ({ 'package.json': JSON.stringify(value) });

function chosenFor(files) {
  const { requests } = pinsOf('node', directoryWith(files));
  const [ranges, wanted] = ['range', 'wanted'].map((key) => requests.map((request) => request[key]));
  return selectVersion('node', RELEASES, ranges, lineOf(wanted), new Date('2027-05-01'));
}

test.for([
  [json({ engines: { node: '>=22' } }), '24.24.0'],
  [json({ engines: { node: '>=25' } }), '26.1.0'],
  [json({ engines: { node: '<24' } }), '22.24.0'],
  [json({ volta: { node: '22.9.0' } }), '22.9.0'],
  [json({ devEngines: { runtime: { name: 'node', version: '23' } } }), '23.1.0'],
  [{ '.nvmrc': 'lts/jod' }, '22.24.0'],
  [{ '.nvmrc': 'lts/*' }, '26.1.0'],
  [{ '.nvmrc': 'node' }, '27.0.0'],
  [{ '.tool-versions': 'nodejs 18.20.8' }, '18.20.8'],
  [{ 'mise.toml': '[tools]\nnode = "prefix:22"' }, '22.24.0'],
  [{ ...json({ engines: { node: '>=18' } }), '.nvmrc': '22' }, '22.24.0'],
  [{ ...json({ engines: { node: '22' } }), '.nvmrc': '24' }, '22.24.0'],
])('%j gets Node %s', ([files, version]) => {
  expect(chosenFor(files)).toBe(version);
});

test.for(Object.keys(SAVED_AS))('a pin is read when it is saved as %s', (encoding) => {
  expect(chosenFor({ '.node-version': SAVED_AS[encoding]('v22\n') })).toBe('22.24.0');
});

test.for([
  [{ '.nvmrc': '16' }, 'versions below 18 are not downloaded'],
  [{ '.nvmrc': 'twenty' }, 'that is not a version or a range'],
  [
    { '.nvmrc': '22', '.node-version': '24' },
    '"24" in .node-version is not honoured: it disagrees with "22" in .nvmrc',
  ],
])('%j gets a notice', ([files, text]) => {
  expect(pinsOf('node', directoryWith(files)).notices).toEqual([expect.stringContaining(text)]);
});

const APP = json({ dependencies: { '@big/kit': '^2.0.0' }, devDependencies: { '@types/node': '^24' } });
const PNPM_LOCK = `lockfileVersion: '9.0'

importers:

  .:
    dependencies:
      '@big/kit':
        specifier: ^2.0.0
        version: 2.1.0(react@19.0.0)

packages:

  '@big/kit@2.1.0':
    resolution: {integrity: sha512-0}
    engines: {node: ^22.12.0 || >=24, npm: '>=9'}
`;
const npmLock = (node) => JSON.stringify({ packages: { 'node_modules/@big/kit': { engines: { node } } } });

test.for([
  ['package-lock.json', npmLock('>=22.12'), ['>=22.12'], []],
  ['package-lock.json', npmLock('>= 18'), [], []],
  ['pnpm-lock.yaml', PNPM_LOCK.replaceAll('\n', '\r\n'), ['^22.12.0 || >=24'], []],
  [
    'yarn.lock',
    '"@big/kit@^1.0.0":\n  version "1.0.0"\n\n"@big/kit@^2.0.0", "@big/kit@^2.1.0":\n  version "2.1.0"\n',
    [],
    ['@big/kit@2.1.0'],
  ],
  [
    'yarn.lock',
    '"@big/kit@npm:^1.9.0 || ^2, @big/kit@npm:^2.0.0":\n  version: 2.1.0\n',
    [],
    ['@big/kit@2.1.0'],
  ],
  ['README.md', '', [], ['@big/kit@2.0.0']],
])(
  'with a %s, the engines of dependencies are known or left to the registry (%#)',
  ([name, text, ranges, packages]) => {
    const { requests, unknown } = enginesOf(directoryWith({ ...APP, [name]: text }));
    expect([requests.map(({ range }) => range), unknown]).toEqual([ranges, packages]);
  },
);

test.for([
  [[], ['>=22', '^14 || ^16'], ['>=22'], 0],
  [['>=18'], ['>=22', '^20'], ['>=18', '>=22'], 0],
  [['20'], ['>=24', '>=22'], ['20'], 1],
])('pins %j and dependencies %j ask for %j', ([pins, wishes, ranges, notices]) => {
  const requestsOf = (list) => list.map((range) => ({ range, wanted: range, source: 'a file' }));
  const { requests, overruled } = withWishes('node', requestsOf(pins), requestsOf(wishes), '20.20.0');
  expect([requests.map(({ range }) => range), overruled.length]).toEqual([ranges, notices]);
});
