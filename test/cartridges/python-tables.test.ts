import { expect, test } from 'vitest';
import { forUv } from '../../src/cartridges/python/pip-settings.ts';
import {
  pipfileLockRequirements,
  pylockRequirements,
  tableRequirements,
} from '../../src/cartridges/python/tables.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

test.for([
  ['"*"', 'six'],
  ['"^1.2"', 'six>=1.2,<2'],
  ['"^0.3.1"', 'six>=0.3.1,<0.4'],
  ['"~1.2.3"', 'six>=1.2.3,<1.3'],
  ['"1.2.*"', 'six==1.2.*'],
  ['">= 1, != 1.5"', 'six>=1,!=1.5'],
  ['{ version = "~=1.2", extras = ["a"], python = "<3.11" }', 'six[a]~=1.2 ; python_version < "3.11"'],
  ['{ git = "https://example.com/six.git", tag = "v1" }', 'six @ git+https://example.com/six.git@v1'],
  ['{ path = "libs/six" }', './libs/six'],
  ['{ version = "1", optional = true }', ''],
])("Poetry's %s is pip's %j", ([spec, line]) => {
  const table = `[tool.poetry.dependencies]\npython = "^3.9"\nsix = ${spec}\n`;
  expect(tableRequirements(directoryWith({ 'pyproject.toml': table }), 'pyproject.toml')).toBe(line);
});

test('with no lock file, a private index is refused, since PyPI may have packages of the same names', () => {
  const repo = directoryWith({
    Pipfile: '[[source]]\nurl = "https://example.com/simple"\n[packages]\nsix = "*"',
  });
  expect(() => tableRequirements(repo, 'Pipfile')).toThrow('index of its own');
});

const PIPFILE_LOCK = JSON.stringify({
  default: { six: { version: '==1.16.0', hashes: ['sha256:00'], markers: "os_name == 'posix'" } },
  develop: { pytest: { version: '==8.0.0' } },
});

test.for(Object.entries(SAVED_AS))('a Pipfile.lock saved as %s gives its default packages', ([, save]) => {
  const repo = directoryWith({
    'Pipfile.lock': save(PIPFILE_LOCK),
    Pipfile: save('[packages]\nSix = ">=1"\n'),
  });
  expect(pipfileLockRequirements(repo)).toBe("six==1.16.0 ; os_name == 'posix' --hash=sha256:00");
});

test.for(['idna = "*"', 'six = ">=1.17"'])(
  'a Pipfile.lock is out of date where the Pipfile has %s',
  (line) => {
    const repo = directoryWith({ 'Pipfile.lock': PIPFILE_LOCK, Pipfile: `[packages]\n${line}\n` });
    expect(() => pipfileLockRequirements(repo)).toThrow('Pipfile.lock is out of date');
  },
);

test('a lock file with a merge conflict is refused by its line', () => {
  const repo = directoryWith({ 'pylock.toml': 'lock-version = "1.0"\n<<<<<<< HEAD\n' });
  expect(() => pylockRequirements(repo)).toThrow('pylock.toml:2');
});

test('pylock.toml gives only its default groups', () => {
  const entry = (name, group) =>
    `[[packages]]\nname = "${name}"\nversion = "1"\nmarker = "'${group}' in dependency_groups"\n`;
  const lock = `default-groups = ["default"]\n${entry('six', 'default')}${entry('pytest', 'dev')}`;
  expect(pylockRequirements(directoryWith({ 'pylock.toml': lock })).split('\n')).toEqual([
    'six==1 ; python_version >= "0"',
    'pytest==1 ; python_version < "0"',
  ]);
});

test("uv is given pip's settings, and gives way to pip where it lacks one", () => {
  expect(forUv(new Map([['find-links', 'a b']]))).toEqual({ env: { UV_FIND_LINKS: 'a,b' }, whole: true });
  expect(forUv(new Map([['only-binary', ':all:']])).whole).toBe(false);
});
