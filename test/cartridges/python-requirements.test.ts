import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Installer } from '../../src/cartridges/python/installer.ts';
import { readRequirements } from '../../src/cartridges/python/requirements.ts';
import { python } from '../../src/cartridges/python.ts';
import { hook, needs } from '../support/agent.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const PROJECT = '[project]\nname = "shop"\nversion = "1"\n';
const DYNAMIC = `${PROJECT}dynamic = ["dependencies"]\n`;
const POETRY = '[tool.poetry.dependencies]\npython = "^3.9"\n';

function read(repo) {
  const env = { ...process.env, GEAR_TMP_DIR: directoryWith() };
  const place = { cwd: repo, env, timeoutSeconds: 60, report: () => {} };
  const gear = { paths: { toolCaches: directoryWith() } };
  return readRequirements(repo, false, new Installer(gear, { executable: 'python3' }, place, true));
}

describe.runIf(needs('Python 3.11', ['python3', '-c', 'import tomllib']))(
  'declared',
  { tags: 'slow' },
  () => {
    test.for([
      [
        {
          'setup.cfg': SAVED_AS['UTF-8 with a BOM and CRLF'](
            '[options]\ninstall_requires =\n  six>=1\n  idna\n',
          ),
        },
        'six>=1\nidna',
      ],
      [
        { 'pyproject.toml': `${DYNAMIC}[tool.setuptools.dynamic]\ndependencies = {file = "deps.txt"}` },
        '-r deps.txt',
      ],
      [{ 'pyproject.toml': DYNAMIC }, '.'],
      [{ 'pyproject.toml': `${DYNAMIC}${POETRY}` }, ''],
      [{ 'pyproject.toml': `${DYNAMIC}${POETRY}six = "^1"` }, 'six>=1,<2'],
      [{ 'pyproject.toml': `${PROJECT}${POETRY}six = "^1"` }, 'six>=1,<2'],
      [{ 'pyproject.toml': '[tool.ruff]', Pipfile: '[packages]\nsix = "*"' }, 'six'],
      [{ 'requirements/dev.txt': 'pytest', 'requirements/prod.txt': 'six' }, '-r requirements/prod.txt'],
      [{ 'requirements.txt': 'six', 'pyproject.toml': 'not TOML' }, 'six'],
      [{ Pipfile: '[packages]\nsix = "*"', ...hook('build', 'pip install pipenv && pipenv sync') }, ''],
    ])('%j installs %j', async ([files, text]) => {
      expect((await read(directoryWith(files))).text).toBe(text);
    });
  },
);

test("a change to the app's code changes the inputs of an install that copies it", async () => {
  const repo = directoryWith({
    'requirements.txt': '-r requirements/base.txt',
    'requirements/base.txt': '-e .',
    'shop.py': '1',
  });
  const before = await read(repo);
  writeFileSync(join(repo, 'shop.py'), '2');
  expect((await read(repo)).localFiles).not.toEqual(before.localFiles);
});

test.for([
  [{ 'requirements/base.txt': 'six' }, true],
  [{ 'setup.cfg': '[options]\ninstall_requires = six' }, true],
  [{ 'setup.cfg': '[flake8]' }, false],
  [
    { 'requirements/base.txt': 'six', ...hook('build', 'pip install -t lib -r requirements/base.txt') },
    false,
  ],
])('with a Procfile and %j, an app is Python: %s', ([files, expected]) => {
  expect(python.detect(directoryWith(Object.assign({ Procfile: 'web: ./serve' }, files)))).toBe(expected);
});
