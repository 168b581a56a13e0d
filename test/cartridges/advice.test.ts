import { expect, test } from 'vitest';
import { adviceAfterFailedStart } from '../../src/cartridges/advice/failed-start.ts';
import { nothingToRun } from '../../src/cartridges/advice/refusals.ts';
import { appYml } from '../support/agent.ts';
import { directoryWith } from '../support/temp.ts';

const FLASK = 'from flask import Flask\napp = Flask(__name__)\n';
const DJANGO = 'application = get_wsgi_application()\n';

test.for<[string, object, string]>([
  ['a Dockerfile beside Python', { Dockerfile: '', 'pyproject.toml': '' }, '"cartridge: container"'],
  ['a Dockerfile in a folder', { 'docker/Dockerfile': '' }, '"dockerfile: docker/Dockerfile"'],
  ['only a console', { Procfile: 'console: irb' }, 'has no "web:" line, and console is not kept running'],
  ['no web by its count', appYml('processes: { web: 0 }'), 'gives web a count of 0'],
  ['a misnamed Procfile', { Profile: 'web: ./serve' }, '"Profile" is not read'],
  [
    'FastAPI',
    { 'main.py': 'api = FastAPI()', 'requirements.txt': 'uvicorn' },
    'Put this line in a Procfile: web: uvicorn --host $HOST --port $PORT main:api',
  ],
  [
    'Django',
    { 'manage.py': '', 'shop/wsgi.py': DJANGO },
    'List gunicorn in requirements.txt, and put this line in a Procfile: web: gunicorn --bind $HOST:$PORT shop.wsgi:application',
  ],
  ['Flask in src/', { 'pyproject.toml': '', 'src/shop/__init__.py': FLASK }, 'shop:app --pythonpath src'],
  ['Express', { 'package.json': '{}', 'index.js': "require('express')" }, '"start": "node index.js"'],
  [
    'a workspace',
    { 'package.json': '{"workspaces": ["apps/*"]}', 'apps/web/package.json': '{"scripts": {"start": "x"}}' },
    'gear config root_directory apps/web',
  ],
  ['Laravel', { 'package.json': '{}', 'composer.json': '{}' }, 'needs an index.php'],
  ['Rust', { 'Cargo.toml': '' }, 'cargo build --release'],
  ['a Go library', { 'go.mod': '' }, 'in "package main"'],
  ['a Ruby library', { Gemfile: '' }, 'Add a config.ru'],
  ['Jekyll', { Gemfile: '', '_config.yml': '' }, 'Run its generator'],
  [
    'an app in a folder',
    { 'README.md': '', 'backend/package.json': '{}' },
    'gear config root_directory backend',
  ],
  ['a misnamed index', { 'Index.html': '' }, '"Index.html" is its first page'],
])('a repository with nothing to start gets advice that fits %s', ([, files, advice]) => {
  const { message, hint } = nothingToRun(directoryWith(files));
  expect(`${message} ${hint}`).toContain(advice);
});

const adviceFor = (files, start) =>
  adviceAfterFailedStart({
    repo: directoryWith(files),
    cartridge: 'procfile',
    slot: 'web',
    argv: [],
    besideAnother: true,
    why: 'exited with status 127 before it was ready',
    output: '',
    ...start,
  });

test.for<[string, object, object, string]>([
  [
    'Rust that was not built',
    { 'Cargo.toml': '' },
    { output: 'bash: line 1: hello: command not found' },
    'cargo build',
  ],
  [
    'a script without ./',
    { serve: '' },
    { output: 'bash: line 1: serve: command not found' },
    'write ./serve',
  ],
  [
    'an unlisted server',
    {},
    { cartridge: 'python', output: 'bash: gunicorn: command not found' },
    'list that in requirements.txt',
  ],
  [
    "a program of the host's",
    {},
    { cartridge: 'node', output: 'bash: redis-server: command not found' },
    'found. Install it on the host.',
  ],
  [
    'an unknown program',
    {},
    { cartridge: 'node', output: 'bash: mailer: command not found' },
    'package.json. Otherwise, install it on the host.',
  ],
  ['a no-break space', {}, { output: 'sh: 1: node\u00a0a.js: not found' }, 'a no-break space (U+00A0)'],
  [
    "Piku's wsgi line",
    { Procfile: 'wsgi: main:app' },
    { slot: 'wsgi.1' },
    'web: gunicorn --bind $HOST:$PORT main:app',
  ],
  ['a module in src/', { 'src/shop.py': '' }, { output: "No module named 'shop'" }, 'PYTHONPATH=src'],
  [
    'an app.py that serves nothing',
    { 'app.py': FLASK },
    { argv: ['python3', 'app.py'], why: 'exited with status 0' },
    'app:app',
  ],
  [
    "Rack's pid file",
    {},
    { output: 'A server is already running. Check server.pid.' },
    'deploy_strategy recreate',
  ],
  [
    "gunicorn's pid file",
    {},
    { output: "Error: Already running on PID 7 (or pid file 'a' is stale)" },
    'deploy_strategy recreate',
  ],
])('a failed start gets advice that fits %s', ([, files, start, advice]) => {
  expect(adviceFor(files, start)).toContain(advice);
});

test('a crash with no known cause gets no guess', () => {
  const output = 'open config.json: No such file or directory';
  expect(adviceFor({ 'go.mod': '' }, { why: 'exited with status 1', output })).toBeUndefined();
});
