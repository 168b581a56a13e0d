import { expect, test } from 'vitest';
import { cartridgeNamed, detectCartridge } from '../../src/cartridges/index.ts';
import { extensionRequirements, isMet, versionRequirements } from '../../src/cartridges/php/requirements.ts';
import { siteNotices } from '../../src/cartridges/php/server/notices.ts';
import { serverOptionsIn } from '../../src/cartridges/php/server/options.ts';
import { readSite } from '../../src/cartridges/php/server/site.ts';
import { makePlan } from '../../src/cartridges/plan/make.ts';
import { appYml, hook } from '../support/agent.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const PAGE = { 'index.php': '<?php' };
const PACKAGES = { 'composer.json': '{"require": {"slim/slim": "^4"}}' };
const APP = { ...PACKAGES, 'public/index.php': '<?php' };
const LARAVEL = {
  'public/index.php': '<?php',
  artisan: '',
  'composer.json': '{"require": {"laravel/framework": "^12.0"}}',
  'composer.lock': '{}',
  'bootstrap/app.php': '<?php return Application::configure()',
  'database/migrations/users.php': '',
};
const start = (script) => ({ 'package.json': JSON.stringify({ scripts: { start: script } }) });
const planOf = (files, env = {}) =>
  makePlan(cartridgeNamed('php'), { repo: directoryWith(files), built: false, legacy: false, env });

test.for<[string, object, string | undefined]>([
  ['a page', PAGE, 'php'],
  ['a site with a contact form', { 'index.html': '', 'forms/contact.php': '<?php' }, 'php'],
  ['an app whose start script watches its assets', { ...APP, ...start('vite') }, 'php'],
  [
    "Heroku's command and a build hook",
    { ...APP, Procfile: 'web: heroku-php-nginx', ...hook('build', 'make') },
    'php',
  ],
  ['a queue worker beside the pages', { ...APP, Procfile: 'worker: php artisan queue:work' }, 'php'],
  ['a bot with packages', { ...PACKAGES, Procfile: 'bot: php bot.php' }, 'php'],
  ['a Dockerfile', { ...APP, Dockerfile: '' }, 'container'],
  ['its own server', { ...PAGE, Procfile: 'web: php -S $HOST:$PORT' }, 'procfile'],
  [
    'its own server and packages',
    { ...APP, 'vendor/autoload.php': '', Procfile: 'web: php -S $HOST:$PORT' },
    'procfile',
  ],
  [
    'its own build',
    { ...APP, Procfile: 'web: php server.php', ...hook('build', 'composer install') },
    'procfile',
  ],
  ['a Node server beside it', { ...APP, ...start('node server.js') }, 'node'],
  ['a Python app beside it', { ...PAGE, 'app.py': '' }, 'python'],
  ['a site with a tool', { 'index.html': '', 'scripts/map.php': '#!/usr/bin/env php' }, 'static'],
  ['a library', { ...PACKAGES, 'src/A.php': '<?php' }, undefined],
])('the cartridge for %s', ([, files, name]) => {
  expect(detectCartridge(directoryWith(files), undefined)?.name).toBe(name);
});

test.for<[object, string]>([
  [{ ...PAGE, 'public/index.php': '' }, './public'],
  [{ ...PAGE, 'public/site.css': '' }, './.'],
  [{ 'php/index.php': '', '.openshift/markers/hot_deploy': '' }, './php'],
  [{ ...PAGE, ...appYml('document_root: my site') }, './my site'],
])('the document root of %j', ([files, root]) => {
  expect(planOf(files).web).toEqual({ command: `exec gear-php-server '${root}'` });
});

test.for<[string, object]>([
  ['vendor/bin/heroku-php-apache2', { asked: 'apache', root: '.' }],
  ['$(composer config bin-dir)/heroku-php-apache2 web/', { asked: 'apache', root: 'web' }],
  [
    'php artisan migrate && heroku-php-nginx -C nginx.conf -Ffpm.conf -i php.ini /public',
    { asked: 'nginx', root: 'public', serverInclude: 'nginx.conf', fpmInclude: 'fpm.conf', ini: 'php.ini' },
  ],
])('the options of %s', ([line, options]) => {
  expect(serverOptionsIn(line)).toMatchObject(options);
});

test("a whole configuration for Heroku's servers is refused, since it may hold rules on access", () => {
  expect(() => planOf({ ...APP, Procfile: 'web: heroku-php-nginx -c nginx.conf' })).toThrow('"-c"');
});

test.for<[string, boolean]>([
  ['^8.1', true],
  ['^7.4|^8.0', true],
  ['8.0 - 8.2', true],
  ['7.1 - 8.1', false],
  ['~8.1.0 || ~8.2.0', true],
  ['>=8.1 <8.2', false],
  ['8.*', true],
  ['^8.3', false],
])('PHP 8.2.9 for %s', ([wanted, met]) => {
  expect(isMet({ wanted, source: '' }, '8.2.9')).toBe(met);
});

test.for(Object.entries(SAVED_AS))('requirements and keys are read from files saved as %s', ([, save]) => {
  const packages = [
    {
      name: 'a/b',
      version: '1',
      require: { php: '>=8.3', 'ext-gd': '*', 'ext-mbstring': '*' },
      provide: { 'ext-mbstring': '*' },
    },
  ];
  const files = {
    ...LARAVEL,
    '.php-version': save('8.3.4\n'),
    'composer.lock': save(`${JSON.stringify({ packages, platform: [] })}\n`),
    '.env': save('APP_KEY="base64:own"\n'),
  };
  const repo = directoryWith(files);
  expect(versionRequirements(repo).map(({ wanted }) => wanted)).toEqual(['8.3', '>=8.3']);
  expect(extensionRequirements(repo, {})).toEqual([{ wanted: 'gd', source: 'a/b in composer.lock' }]);
  expect(planOf(files).secrets).toBeUndefined();
});

const FRONT_CONTROLLER = `<IfModule mod_rewrite.c>
  Options -MultiViews -Indexes
  RewriteEngine On
  RewriteCond %{HTTP:Authorization} .
  RewriteRule .* - [E=HTTP_AUTHORIZATION:%{HTTP:Authorization}]
  RewriteCond %{REQUEST_URI} (.+)/$
  RewriteRule ^ %1 [L,R=301]
  RewriteCond %{REQUEST_FILENAME} !-f
  RewriteRule ^ index.php [L]
</IfModule>`;

test.for<[string, string[]]>([
  [FRONT_CONTROLLER, ['nginx', 'caddy', 'apache']],
  ['Require all denied', ['nginx', 'caddy', 'apache']],
  ['RewriteRule ^(.*)$ index.php?url=$1 [QSA,L]', ['apache', 'nginx', 'caddy']],
  ['<Files settings.json>\nDeny from all\n</Files>', ['apache']],
  ['AuthType Basic\nRequire valid-user', ['apache']],
  ['RewriteRule ^private/ - [F,L]', ['apache']],
  ['Order allow,deny', ['apache']],
])('the web servers for an .htaccess with %j', ([text, servers]) => {
  const repo = directoryWith({ ...PAGE, 'admin/.htaccess': text });
  expect(readSite(repo, { root: '.', logs: [] }).servers).toEqual(servers);
});

test.for<[object, string]>([
  [{ '.htaccess': 'Redirect /old /new' }, 'The rules in .htaccess are not applied, since nginx'],
  [{ '.htaccess': 'Require ip 10.0.0.0/8' }, 'The rules that deny access in .htaccess are not applied'],
  [{ '.htaccess': 'php_value memory_limit 1G' }, 'in a .user.ini'],
  [{ 'upload/form.php': '<?php '.repeat(50) }, 'no request reaches upload/form.php'],
])('a push names what the web server will not do (case %#)', ([files, notice]) => {
  const repo = directoryWith({ ...PAGE, ...files });
  const options = serverOptionsIn('heroku-php-nginx');
  expect(siteNotices(repo, options, { site: readSite(repo, options), server: 'nginx' }).join()).toContain(
    notice,
  );
});

test('a closed folder with an open one in it needs Apache', () => {
  const repo = directoryWith({
    'data/.htaccess': 'Deny from all',
    'data/photos/.htaccess': 'Allow from all',
  });
  expect(readSite(repo, { root: '.', logs: [] }).servers).toEqual(['apache']);
});

test('a push names a password that is asked for above the document root', () => {
  const repo = directoryWith({ ...APP, '.htaccess': 'Require valid-user' });
  const options = { root: 'public', logs: [] };
  expect(siteNotices(repo, options, { site: readSite(repo, options), server: 'apache' })).toEqual([
    expect.stringContaining('Move them to public/.htaccess'),
  ]);
});

test('Laravel keeps sessions in files until its migrations are run', () => {
  expect(planOf(LARAVEL).env).toMatchObject({ SESSION_DRIVER: 'file', CACHE_STORE: 'file' });
  const migrating = planOf({ ...LARAVEL, Procfile: 'release: php artisan migrate --force' });
  expect(migrating.env).not.toHaveProperty('SESSION_DRIVER');
  expect(migrating.notes).toBeUndefined();
});

test('Laravel with another database is warned that its sessions need a table', () => {
  const plan = planOf(LARAVEL, { DB_CONNECTION: 'pgsql' });
  expect(plan.notes.join()).toContain('every page answers 500');
  expect(plan.shared_paths).toEqual(['storage/']);
});

test('Laravel gets no key that could replace the one in a shared .env', () => {
  expect(planOf(LARAVEL).secrets).toHaveProperty('APP_KEY');
  expect(planOf({ ...LARAVEL, ...appYml('shared_paths: [.env]') }).secrets).toBeUndefined();
});

test("WordPress's uploads are shared", () => {
  expect(planOf({ ...PAGE, 'wp-load.php': '' }).shared_paths).toEqual(['wp-content/uploads/']);
});
