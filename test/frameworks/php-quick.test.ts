// @module-tag slow
import { describe, expect } from 'vitest';
import { composerJson, hasPhp, localPackage } from '../support/php.ts';
import { tryFrameworks } from './trial.ts';

// Each version has a class of its own in the class map, which only a fresh autoloader finds.
const files = (version) => {
  const name = version.replace('-', '_');
  return {
    ...localPackage('greeter', '1.0.0', { autoload: { classmap: ['.'] } }),
    'packages/greeter/Greeter.php': `<?php class Greeter {
      static function thank($name) { return "Thanks $name"; }
      static function appFolder() { return dirname(__DIR__, 3); }
    }`,
    ...localPackage('debugger', '1.0.0'),
    ...composerJson({
      require: { php: '>=8.1', 'ext-json': '*', 'acme/greeter': '1.*' },
      'require-dev': { 'acme/debugger': '1.*' },
      autoload: { classmap: ['src/'] },
      scripts: { 'post-install-cmd': 'cp src/site.css public/' },
    }),
    [`src/${name}.php`]: `<?php class ${name} { const TEXT = '${version}'; }`,
    'src/site.css': `/* ${version} */`,
    'public/index.php': `<?php require __DIR__ . '/../vendor/autoload.php';
      if ($_POST) exit(Greeter::thank($_POST['name']));
      if ($_SERVER['REQUEST_URI'] == '/packages') exit(implode(' ', scandir(Greeter::appFolder() . '/vendor/acme')));
      echo ${name}::TEXT, " at $_SERVER[REQUEST_URI]", '<link rel="stylesheet" href="/site.css"><form method="post"></form>';`,
  };
};

async function expectNoDevPackages(app) {
  expect(await app.get('/packages')).toBe('. .. greeter');
}

describe.runIf(hasPhp())('PHP', () => {
  tryFrameworks([
    {
      name: 'Composer',
      files,
      plan: ['php cartridge (composer.json)', 'composer install --no-dev', "Using the host's PHP"],
      deepLink: ['/items/7', 'at /items/7'],
      form: '/',
      oldAssets: false,
      more: expectNoDevPackages,
    },
  ]);
});
