import { expect, test } from 'vitest';
import { detectCartridge } from '../../src/cartridges/index.ts';
import { makePlan } from '../../src/cartridges/plan/make.ts';
import { python } from '../../src/cartridges/python.ts';
import { hook } from '../support/agent.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const planOf = (files, input = {}) =>
  makePlan(python, { repo: directoryWith(files), built: false, legacy: false, env: {}, ...input });
/** The start command without the options that every app gets. */
const startOf = (files) =>
  planOf(files).start?.value.replace(/ --(bind|host|port|threads|timeout) \S+| --proxy-headers/g, '');

const FLASK = 'from flask import Flask\napp = Flask(__name__)\n';
const FASTAPI = 'from fastapi import FastAPI\napp = FastAPI()\n';
const FACTORY = 'from flask import Flask\ndef create_app(config=None):\n  return Flask(__name__)\n';
const main = (...lines) => `if __name__ == "__main__":\n${lines.map((line) => `  ${line}\n`).join('')}`;
const loaded = (args) => `gunicorn 'gearshift_runtime.script:load(${args})'`;
const settingsBy = (name) => `os.environ.setdefault("DJANGO_SETTINGS_MODULE", "${name}")\n`;
const django = (settings = 'shop.settings', served = settings) => ({
  'manage.py': `${settingsBy(settings)}from django.core.management import execute_from_command_line\n`,
  'shop/wsgi.py': `${settingsBy(served)}application = get_wsgi_application()\n`,
});

test.for<[object, string]>([
  [{ 'app.py': FLASK }, 'gunicorn app:app'],
  [{ 'main.py': FLASK + main('port = int(os.getenv("PORT"))', 'app.run(debug=True)') }, 'gunicorn main:app'],
  [
    { 'app.py': FLASK + main('with app.app_context():', '  db.create_all()', 'app.run()') },
    loaded('"app", "app"'),
  ],
  [{ 'app.py': `${FLASK}app.run(port=81)\n` }, loaded('"app", "app"')],
  [{ 'app.py': FLASK + main('seed_database()') }, 'gunicorn app:app'],
  [{ 'app.py': FLASK, 'wsgi.py': 'from app import app as application\n' }, 'gunicorn wsgi:application'],
  [
    { 'app.py': FLASK + main('init()', 'app.run()'), 'wsgi.py': 'from app import app\n' },
    loaded('"app", "app"'),
  ],
  [{ 'shop/__init__.py': FACTORY }, "gunicorn 'shop:create_app()'"],
  [
    { 'shop/__init__.py': FACTORY, 'run.py': `from shop import create_app\n${main('create_app().run()')}` },
    loaded('"run"'),
  ],
  [{ 'app/__init__.py': FLASK, 'blog.py': 'from app import app, db\n' }, 'gunicorn blog:app'],
  [{ 'app.py': FLASK, 'other.py': FLASK, '.flaskenv': 'FLASK_APP=other.py\n' }, 'gunicorn other:app'],
  [{ 'src/shop/__init__.py': FLASK }, 'gunicorn --pythonpath src shop:app'],
  [
    { 'app.py': `from waitress import serve\n${FLASK}${main('serve(app)')}` },
    'python -m gearshift_runtime.script app',
  ],
  [
    { 'app.py': `${FLASK}def keep():\n  app.run()\nThread(target=keep).start()\n${main('bot.run()')}` },
    'python3 app.py',
  ],
  [{ 'app.py': 'from aiohttp import web\napp = web.Application()\nweb.run_app(app)\n' }, 'python3 app.py'],
  [{ 'app.py': 'import http.server as h\nh.HTTPServer(address, H).serve_forever()\n' }, 'python3 app.py'],
  [{ 'app.py': 'from bottle import route, run\nrun(port=8080)\n' }, loaded('"app"')],
  [
    { 'app.py': `import dash\napp = dash.Dash()\nserver = app.server\n${main('app.run()')}` },
    loaded('"app", "app"'),
  ],
  [{ 'wsgi.py': 'from greeter import application\n' }, 'gunicorn wsgi:application'],
  [{ 'wsgi/application': '' }, `gunicorn 'gearshift_runtime.script:load_file("wsgi/application")'`],
  [{ 'main.py': 'import fastapi\napi = fastapi.FastAPI()\n' }, 'uvicorn main:api'],
  [
    { 'main.py': FASTAPI + main('import uvicorn', 'uvicorn.run("main:app", port=8000, reload=True)') },
    'uvicorn main:app',
  ],
  [
    { 'main.py': FASTAPI + main('uvicorn.run(app, root_path="/api")') },
    'python -m gearshift_runtime.script main',
  ],
  [
    { 'main.py': 'print("Hello")\n', 'app/main.py': `from .routers import users\n${FASTAPI}` },
    'uvicorn app.main:app',
  ],
  [
    { 'app/__init__.py': '', 'app/db.py': '', 'app/main.py': `import db\n${FASTAPI}` },
    'cd app && uvicorn main:app',
  ],
  [{ 'backend/app/main.py': `from app.db import x\n${FASTAPI}` }, 'cd backend && uvicorn app.main:app'],
  [{ 'src/main.py': `from src.db import x\n${FASTAPI}` }, 'uvicorn src.main:app'],
  [
    { 'a/b.py': FASTAPI, 'a/__init__.py': '', 'pyproject.toml': '[tool.fastapi]\nentrypoint = "a.b:app"' },
    'uvicorn a.b:app',
  ],
  [
    { 'app.py': 'from litestar import Litestar\ndef create_app():\n  return Litestar()\n' },
    'uvicorn --factory app:create_app',
  ],
  [{ 'cli.py': 'import typer\napp = typer.Typer()\n' }, undefined],
  [{ 'main.py': 'def app(e, s):\n  pass\n' }, 'gunicorn main:app'],
  [
    { 'shop/__init__.py': FACTORY, 'jobs.py': 'from shop import create_app\napp = Celery()\n' },
    "gunicorn 'shop:create_app()'",
  ],
  [django(), 'gunicorn shop.wsgi'],
  [{ ...django(), Procfile: 'worker: celery -A shop worker' }, 'no web process'],
  [
    { 'manage.py': django()['manage.py'], 'shop/asgi.py': 'application = 1' },
    'uvicorn shop.asgi:application',
  ],
])('%j starts with: %s', ([files, command]) => {
  expect(startOf(files)).toBe(command);
});

test.for(Object.entries(SAVED_AS))('an app saved as %s is planned alike', ([, save]) => {
  const files = { 'x.py': save(FLASK), 'app.py': FLASK, '.flaskenv': save('FLASK_APP=x\n') };
  const plan = planOf({
    ...files,
    '.python-version': save('3.12\n'),
    Pipfile: save('[packages]\nflask = "*"\n'),
  });
  expect([plan.framework.source, plan.runtime.value, plan.install.source]).toEqual([
    'x.py',
    'Python 3.12',
    'Pipfile',
  ]);
});

test('a legacy app keeps its command and its list of packages, and gets no setting', () => {
  const project = { 'pyproject.toml': '[project]\ndependencies = ["flask"]', 'uv.lock': '' };
  expect(
    planOf({ ...django(), ...project, 'app.py': FLASK, '.python-version': '3.13' }, { legacy: true }),
  ).toEqual({
    cartridge: { value: 'python', source: 'pyproject.toml' },
    legacy: true,
    notes: [expect.stringContaining('uv.lock is not honoured')],
    install: { value: 'the listed packages', source: 'pyproject.toml' },
    start: { value: 'python3 app.py', source: 'pyproject.toml' },
  });
});

test.for<[string, object, string | undefined]>([
  ['stock settings', django(), undefined],
  [
    "the server's settings",
    django('shop.settings.local', 'shop.settings.production'),
    'shop.settings.production',
  ],
  ['those beside dev.py', django('shop.settings.dev'), 'shop.settings.production'],
  ["a Procfile's dev.py", { ...django('shop.settings.dev'), Procfile: 'web: gunicorn shop.wsgi' }, undefined],
  [
    'those of .env',
    { ...django('shop.settings.dev'), '.env': 'DJANGO_SETTINGS_MODULE=shop.live' },
    undefined,
  ],
])('Django runs with %s', ([name, files, chosen]) => {
  const settings =
    name === 'stock settings' ? ['settings'] : ['settings/dev', 'settings/local', 'settings/production'];
  const modules = Object.fromEntries(settings.map((each) => [`shop/${each}.py`, 'A = 1']));
  expect(planOf({ ...files, ...modules }).env.DJANGO_SETTINGS_MODULE).toBe(chosen);
});

test.for<[object, string]>([
  [{ ...django(), 'shop/settings.py': 'DATABASES = {}' }, 'release: python manage.py migrate --noinput'],
  [{ 'main.py': FASTAPI, 'alembic.ini': '' }, 'release: alembic upgrade head'],
  [{ 'app.py': `import flask_migrate\n${FLASK}`, 'migrations/env.py': '' }, 'release: flask db upgrade'],
])('migrations are suggested until a command runs them: %j', ([files, line]) => {
  expect(planOf(files).notes).toEqual([expect.stringContaining(line)]);
  expect(planOf({ ...files, Procfile: line }).notes).toEqual([]);
});

test('a key that the app reads is provided, unless a committed file has it', () => {
  const files = { 'app.py': `${FLASK}app.secret_key = os.getenv("SECRET_KEY")\n` };
  expect(planOf(files).secrets).toHaveProperty('SECRET_KEY');
  expect(planOf({ ...files, '.env': 'SECRET_KEY=own' }).secrets).toBeUndefined();
});

test.for<[object, string[]]>([
  [{ 'app.py': `import flask_sqlalchemy\n${FLASK}URI = "sqlite:///site.db"` }, ['instance/']],
  [
    { 'app.py': `import flask_sqlalchemy\n${FLASK}URI = "sqlite:///site.db"`, 'instance/config.py': '' },
    ['instance/site.db'],
  ],
  [{ 'main.py': `${FASTAPI}URL = "sqlite:///./site.db"` }, ['site.db']],
  [{ 'main.py': `${FASTAPI}URL = "sqlite:///./site.db"`, 'site.db': '' }, []],
])('%j keeps %j', ([files, paths]) => {
  expect(planOf(files).shared_paths).toEqual(paths);
});

test.for<[object, string | undefined]>([
  [{ 'package.json': '{"scripts": {"build": "vite build"}}' }, 'vite build; collectstatic'],
  [{ 'package.json': '{"scripts": {"build": "vite build"}}', ...hook('build', 'npm ci') }, 'collectstatic'],
  [hook('build', 'python manage.py collectstatic'), undefined],
])('Django with %j builds by: %s', ([files, build]) => {
  expect(planOf({ ...django(), ...files }).build?.value).toBe(build);
});

test.for<[object, string | undefined]>([
  [django(), 'python'],
  [{ ...django(), Procfile: 'release: python manage.py migrate' }, 'python'],
  [{ ...django(), Procfile: 'web: ./serve' }, 'procfile'],
  [{ ...django(), Dockerfile: '' }, 'container'],
  [{ ...django(), 'package.json': '{"scripts": {"start": "webpack --watch"}}' }, 'python'],
  [{ 'pyproject.toml': '', 'app/main.py': '', Dockerfile: '' }, 'container'],
  [{ 'requirements.txt': 'fastapi', 'main.py': FASTAPI, 'index.html': '' }, 'python'],
  [{ 'requirements.txt': 'flask', 'scripts/serve.py': FLASK, 'index.html': '' }, 'static'],
])('%j is taken by the cartridge %s', ([files, name]) => {
  expect(detectCartridge(directoryWith(files), undefined)?.name).toBe(name);
});
