// @module-tag heavy
import { describe, expect, test } from 'vitest';
import { send } from '../../tools/http.ts';
import { needs, succeeded, useAgent } from '../support/agent.ts';
import { useFleet } from '../support/fleet.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { composerJson, hasPhp, localPackage } from '../support/php.ts';
import { LARAVEL, LARAVEL_AUTOLOAD, welcome, withVite } from './laravel-project.ts';
import { tryFrameworks } from './trial.ts';
import { Visitor } from './visitor.ts';

const SYMFONY_AUTOLOAD = '/usr/share/php/Symfony/Bundle/FrameworkBundle/autoload.php';
const hasFrameworks = () => needs("Debian's Laravel and Symfony", ['ls', LARAVEL_AUTOLOAD, SYMFONY_AUTOLOAD]);
const RELEASE = { Procfile: 'release: php artisan migrate --force' };

const symfony = (version) => ({
  ...localPackage('bundle', '5.4.0', { name: 'symfony/framework-bundle', autoload: { files: ['load.php'] } }),
  'packages/bundle/load.php': `<?php require_once '${SYMFONY_AUTOLOAD}';`,
  ...composerJson({
    require: { 'symfony/framework-bundle': '5.4.*' },
    autoload: { 'psr-4': { 'App\\': 'src/' } },
    scripts: { 'post-install-cmd': '@php bin/warm.php' },
  }),
  'bin/warm.php': `<?php require __DIR__ . '/../vendor/autoload.php'; (new App\\Kernel(getenv('APP_ENV'), false))->boot();`,
  'public/site.css': `/* ${version} */`,
  'public/index.php': `<?php require __DIR__ . '/../vendor/autoload.php';
(new App\\Kernel($_SERVER['APP_ENV'], (bool) $_SERVER['APP_DEBUG']))->handle(Symfony\\Component\\HttpFoundation\\Request::createFromGlobals())->send();`,
  'src/Kernel.php': `<?php
namespace App;

use Symfony\\Component\\DependencyInjection\\Loader\\Configurator\\ContainerConfigurator;
use Symfony\\Component\\HttpFoundation\\{Request, Response};
use Symfony\\Component\\Routing\\Loader\\Configurator\\RoutingConfigurator;

class Kernel extends \\Symfony\\Component\\HttpKernel\\Kernel {
  use \\Symfony\\Bundle\\FrameworkBundle\\Kernel\\MicroKernelTrait;
  function registerBundles(): iterable { yield new \\Symfony\\Bundle\\FrameworkBundle\\FrameworkBundle(); }
  function configureContainer(ContainerConfigurator $container): void { $container->extension('framework', ['secret' => '%env(APP_SECRET)%']); }
  function configureRoutes(RoutingConfigurator $routes): void {
    $routes->add('home', '/')->controller('kernel::home');
    $routes->add('item', '/items/{id}')->controller('kernel::item');
  }
  function home(Request $request) {
    return new Response('${version} <link rel="stylesheet" href="/site.css"><form method="post"></form> Thanks ' . $request->request->get('name'));
  }
  function item($id) { return new Response("Item $id in $this->environment, key of " . strlen($this->container->getParameter('kernel.secret'))); }
}`,
});

async function expectUploadsAndLogs(app) {
  const visitor = new Visitor(app);
  expect((await visitor.get('/upload')).body).toBe(`${visitor.origin}/storage/note.txt`);
  expect(await app.get('/storage/note.txt')).toBe('uploaded');
  await expect.poll(app.logs).toContain('a line of Laravel');
}

describe.runIf(hasPhp() && hasFrameworks())('PHP', { timeout: 600_000 }, () => {
  describe('frameworks', () => {
    tryFrameworks([
      {
        name: 'Laravel',
        files: (version) => ({ ...LARAVEL, ...withVite(version) }),
        plan: ['Laravel, php cartridge', 'vite build', 'release: php artisan migrate --force'],
        deepLink: ['/items/7', 'Item 7 in production'],
        form: '/',
        oldForm: true,
        more: expectUploadsAndLogs,
      },
      {
        name: 'Symfony',
        files: symfony,
        plan: ['Symfony, php cartridge'],
        deepLink: ['/items/7', 'Item 7 in prod, key of 64'],
        form: '/',
        oldAssets: false,
      },
    ]);
  });

  describe('Laravel', () => {
    const { create } = useAgent();
    const factsOf = async (app) => JSON.parse(await app.get('/facts'));

    test('no cached configuration hides a new variable, and a change of one language installs only that one', async () => {
      const json = JSON.parse(LARAVEL['composer.json']);
      const app = await create({
        ...LARAVEL,
        ...welcome('one'),
        'composer.json': JSON.stringify({
          ...json,
          scripts: { 'post-install-cmd': '@php artisan config:cache' },
        }),
        'package.json':
          '{"scripts": {"build": "node -e \\"require(\'own\')\\""}, "dependencies": {"own": "file:own"}}',
        'own/package.json': '{"name": "own", "version": "1.0.0"}',
        'own/index.js': '',
        Procfile: `${RELEASE.Procfile}\nweb: php artisan config:cache && vendor/bin/heroku-php-nginx public/`,
      });
      expect(succeeded(await app.push()).output).toContain('cached in bootstrap/cache/config.php');
      succeeded(await app.gear('env', 'set', 'APP_NAME=Shop'));
      expect(await factsOf(app)).toMatchObject({ name: 'Shop', debug: false, driver: 'database' });

      const { output } = await app.release({ 'own/index.js': '// changed' });
      expect(output).toContain('Installing dependencies with npm');
      expect(output).not.toContain('Installing dependencies with composer');
      expect((await app.release(welcome('two'))).output).not.toContain('Installing dependencies');
      expect(await app.get()).toContain('two');
    });
  });

  describe.runIf(canIsolate())('under isolation', () => {
    const etc = usePrivateEtc();
    const { create } = useAgent({ start: (sandbox) => etc.startAgent(sandbox, '--isolate') });

    test("Laravel's key, database and uploads outlive a deploy", async () => {
      const app = await create({ ...LARAVEL, ...welcome('one'), ...RELEASE });
      succeeded(await app.push());
      await expectUploadsAndLogs(app);
      const { key } = JSON.parse(await app.get('/facts'));
      const sessions = Number(await app.get('/sessions'));
      expect(sessions).toBeGreaterThan(0);
      await app.release({
        ...welcome('two'),
        Procfile: `${RELEASE.Procfile}\nweb: heroku-php-apache2 public/`,
      });
      expect(await app.get()).toContain('two');
      expect(await app.get('/storage/note.txt')).toBe('uploaded');
      expect(JSON.parse(await app.get('/facts')).key).toBe(key);
      expect(Number(await app.get('/sessions'))).toBeGreaterThan(sessions);
      await expectUploadsAndLogs(app);
    });
  });

  describe('in a fleet', () => {
    const { deploy } = useFleet(2);

    test('a gear that is sent a Laravel app serves it, with the same key', async () => {
      const app = await deploy(2, { ...LARAVEL, ...welcome('one') });
      const keyAt = async ({ address }) =>
        JSON.parse((await send({ port: Number(address.split(':')[1]), path: '/facts' })).body).key;
      const [first, second] = await Promise.all((await app.gears()).map(keyAt));
      expect(first).toMatch(/^base64:/);
      expect(second).toBe(first);
    });
  });
});
