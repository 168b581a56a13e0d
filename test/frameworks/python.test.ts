// @module-tag heavy
import { expect } from 'vitest';
import { djangoFiles, fastApiFiles, flaskFiles, PAGES, withTool } from './python-projects.ts';
import { tryFrameworks } from './trial.ts';

const HASHED_NAMES = `STORAGES = {
    "default": {"BACKEND": "django.core.files.storage.FileSystemStorage"},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.ManifestStaticFilesStorage"},
}
`;
const CHANNELS = 'INSTALLED_APPS += ["channels"]\nASGI_APPLICATION = "mysite.asgi.application"\n';

async function expectClient(app) {
  expect((await app.request('/client', { localAddress: '127.0.0.9' })).body).toBe('127.0.0.9');
}

tryFrameworks([
  {
    name: 'Django 4.2 in a folder, with Channels and hashed names',
    generate: withTool('django==4.2.25', 'django-admin startproject mysite'),
    files: (version, read) => ({
      'requirements.txt': 'Django==4.2.25\nchannels==4.1.0\n',
      ...djangoFiles(version, read, {
        folder: 'mysite/',
        settings: HASHED_NAMES + CHANNELS,
        release: 'cd mysite && python manage.py migrate --noinput',
      }),
    }),
    plan: ['cd mysite && uvicorn', 'mysite/db.sqlite3, mysite/media/'],
    ...PAGES,
    oldAssets: true,
  },
  {
    name: 'Flask 3.1',
    files: (version) => ({ 'requirements.txt': 'Flask==3.1.2\n', ...flaskFiles(version) }),
    plan: ['Flask, python cartridge (app.py)', 'gunicorn', 'instance/'],
    ...PAGES,
    more: expectFlaskInProduction,
  },
  {
    name: 'FastAPI with uv',
    generate: withTool(
      'uv==0.9.5',
      'uv init --quiet --python python3 . && uv add --quiet --no-sync fastapi==0.120.0 python-multipart',
    ),
    files: (version) => fastApiFiles(version),
    plan: ['FastAPI, python cartridge (main.py)', '(uv.lock)', 'Python 3.11 (.python-version)', 'main:app'],
    ...PAGES,
    more: expectClient,
  },
  {
    name: 'FastAPI in src/, which starts uvicorn itself',
    files: (version) => ({
      'pyproject.toml':
        '[project]\nname = "shop"\nversion = "1"\ndependencies = ["fastapi==0.120.0", "python-multipart"]\n',
      'src/shop/__init__.py': '',
      ...fastApiFiles(
        version,
        'src/shop/main.py',
        'if __name__ == "__main__":\n    import uvicorn\n    app.get("/late")(lambda: "added")\n    uvicorn.run(app, port=8000)\n',
      ),
    }),
    plan: ['gearshift_runtime.script shop.main src'],
    ...PAGES,
    more: expectScriptRun,
  },
]);

async function expectFlaskInProduction(app) {
  await app.release({ 'README.md': 'Another version' });
  const { body, headers } = await app.request('/facts', { localAddress: '127.0.0.9' });
  expect(JSON.parse(body)).toEqual({ debug: false, client: '127.0.0.9', users: ['Ada'] });
  expect(headers.server).toBe('gunicorn');
}

async function expectScriptRun(app) {
  await expectClient(app);
  expect(await app.get('/late')).toBe('added');
}
