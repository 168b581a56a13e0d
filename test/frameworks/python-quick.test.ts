// @module-tag slow
import { expect } from 'vitest';
import { succeeded } from '../support/agent.ts';
import { djangoFiles, PAGES, withTool } from './python-projects.ts';
import { tryFrameworks } from './trial.ts';

tryFrameworks([
  {
    name: 'Django 5.2',
    generate: withTool('django==5.2.7', 'django-admin startproject mysite .'),
    files: djangoFiles,
    plan: [
      'Django, python cartridge (manage.py)',
      "DEBUG off, the app's domains in ALLOWED_HOSTS, a lasting SECRET_KEY, STATIC_ROOT (mysite/settings.py)",
      'db.sqlite3, media/',
    ],
    ...PAGES,
    more: expectProductionMode,
  },
]);

async function expectProductionMode(app, visitor) {
  const facts = async (options?) => JSON.parse((await app.request('/facts', options)).body);
  const { key, debug } = await facts();
  expect(debug).toBe(false);
  expect(key).toMatch(/^[\da-f]{64}$/);
  expect((await facts({ localAddress: '127.0.0.9' })).client).toBe('127.0.0.9');
  expect((await visitor.load('/admin/login/')).assets.size).toBeGreaterThan(1);
  expect((await app.request('/fail')).body).not.toContain('a fault of the view');
  await expect.poll(app.logs).toContain('RuntimeError: a fault of the view');

  succeeded(await app.gear('domains', 'add', app.host, 'shop.example'));
  expect((await facts({ headers: { Host: 'shop.example' } })).url).toBe('http://shop.example/');
  const script = 'from django.conf import settings; print(settings.SECRET_KEY)';
  const shell = await app.gear('run', '--', 'python', 'manage.py', 'shell', '-c', script);
  expect(succeeded(shell).stdout).toContain(key);

  await app.release({ 'README.md': 'Another version' });
  expect(await facts()).toMatchObject({ key, users: ['Ada'] });
  expect(await app.get('/media/name.txt')).toBe('Ada');
  expect((await app.request('/media/..%2fmanage.py')).status).toBe(404);
}
