// @module-tag heavy
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { hook, succeeded, useAgent } from '../support/agent.ts';
import { entriesOf, tarOf } from '../support/archives.ts';
import { composerJson, hasApache, hasPhp, localPackage, pathWithout } from '../support/php.ts';

const { sandbox, create, deploy, binary } = useAgent();
const PAGE = { 'index.php': '<?php echo "page";' };
const requiring = (require) => ({ 'composer.json': JSON.stringify({ require }) });

async function createWithout(hidden, files) {
  const app = await create({ ...PAGE, ...files });
  const programs = pathWithout(hidden, join(sandbox.root, `${app.name}-programs`));
  succeeded(await app.gear('env', 'set', `PATH=${programs}`));
  return { app, programs };
}

describe.runIf(hasPhp() && hasApache())('PHP', () => {
  test.for<[string, RegExp, object, string]>([
    ['PHP', /^php/, {}, 'apt install php-cli php-fpm'],
    ['the version', /^$/, requiring({ php: '^7.4' }), 'apt install php7.4-cli php7.4-fpm'],
    ['an extension', /^$/, requiring({ 'ext-tidy': '*' }), 'lacks ext-tidy (composer.json)'],
    ['php-fpm', /^php-fpm/, {}, 'has no php-fpm'],
    ['Composer', /^composer$/, requiring({ 'acme/a': '*' }), 'apt install composer'],
    ['a web server', /^(nginx|caddy|apache2)$/, {}, 'apt install nginx'],
    [
      'Apache',
      /^apache2$/,
      { 'admin/.htaccess': 'Require valid-user' },
      '"admin/.htaccess" has rules that deny',
    ],
  ])(
    'a host that lacks %s refuses the push before the build, with what to install',
    async ([, hidden, files, advice]) => {
      const { app } = await createWithout(hidden, { ...files, ...hook('pre_build', 'echo the build began') });
      const { output } = await app.push();
      expect(output).toContain('runtime_unavailable');
      expect(output).toContain(advice);
      expect(output).not.toContain('the build began');
    },
  );

  test('the app gets the version that it asks for, where the default is another', async () => {
    const { app, programs } = await createWithout(/^php$/, {
      ...requiring({ php: '^8' }),
      ...hook('build', "php -r 'echo 6 * 7;'"),
    });
    writeFileSync(join(programs, 'php'), '#!/bin/sh\necho "PHP=7.4.33 Core"\n', { mode: 0o755 });
    expect(succeeded(await app.push()).output).toMatch(/Using the host's PHP 8\..*remote: 42/s);
    expect(await app.get()).toBe('page');
  });

  test('committed packages need no Composer', async () => {
    const { app } = await createWithout(/^composer$/, {
      ...requiring({ 'acme/a': '*' }),
      'vendor/autoload.php': '<?php echo "vendored";',
      'index.php': '<?php require "vendor/autoload.php";',
    });
    succeeded(await app.push());
    expect(await app.get()).toBe('vendored');
  });

  test('a locked package that is a link follows the code, and a changed lock file is installed', async () => {
    const app = await create({
      ...localPackage('a', '1.0.0', { autoload: { files: ['a.php'] } }),
      'packages/a/a.php': '<?php echo "one";',
      'composer.json': composerJson({ require: { 'acme/a': '*' } })['composer.json'].replace(
        '"symlink": false',
        '"symlink": true',
      ),
      'public/index.php': '<?php require "../vendor/autoload.php";',
    });
    const lock = async () =>
      succeeded(await sandbox.run(['composer', 'update', '--no-install', '-n'], { cwd: app.path }));
    await lock();
    expect((await app.release({})).output).not.toContain(' !  ');
    expect((await app.release({ 'packages/a/a.php': '<?php echo "two";' })).output).toContain(
      'Dependencies are unchanged',
    );
    expect(await app.get()).toBe('two');
    app.write(localPackage('a', '2.0.0', { autoload: { files: ['a.php'] } }));
    await lock();
    expect((await app.release({})).output).toContain('Installing acme/a (2.0.0)');
  });

  test("Apache applies an app's .htaccess, and no handler in it can have PHP sent as text", async () => {
    const app = await deploy({
      'index.php': '<?php echo "route ", $_GET["url"] ?? "";',
      '.htaccess': `RewriteEngine On
RewriteCond %{REQUEST_FILENAME} !-f
RewriteRule ^(.+)$ index.php?url=$1 [QSA,L]
php_value memory_limit 1G
<FilesMatch "\\.php$">
  SetHandler application/x-httpd-php
</FilesMatch>
<Files settings.json>
  Deny from all
</Files>`,
      'settings.json': '{}',
    });
    expect(await app.get('/a/b')).toBe('route a/b');
    expect((await app.request('/settings.json')).status).toBe(403);
  });

  test("the includes of Heroku's nginx command are used", async () => {
    const app = await deploy({
      Procfile: 'web: vendor/bin/heroku-php-nginx -C nginx.conf.php -F fpm.conf -i php.ini web/',
      'web/app.php':
        '<?php echo $_SERVER["PATH_INFO"], " ", ini_get("post_max_size"), " ", ini_get("memory_limit");',
      'nginx.conf.php': `add_header X-Sum <?= 1 + 1 ?>;
location / { try_files $uri @app; }
location @app { rewrite ^(.*)$ /app.php$1 last; }
location ~ ^/app\\.php(/|$) { try_files @heroku-fcgi @heroku-fcgi; internal; }`,
      'fpm.conf': 'php_value[memory_limit] = 33M',
      'php.ini': 'post_max_size = 5M',
    });
    expect(await app.request('/a/b')).toMatchObject({ body: '/a/b 5M 33M', headers: { 'x-sum': '2' } });
  });

  test('an artifact is served, with the scripts and styles in a vendor/ that is not that of Composer', async () => {
    const app = await binary();
    succeeded(await app.pipe(tarOf(entriesOf({ ...PAGE, 'vendor/site.css': 'styles' })), 'deploy', '-'));
    expect(await app.get()).toBe('page');
    expect(await app.get('/vendor/site.css')).toBe('styles');
  });
});
