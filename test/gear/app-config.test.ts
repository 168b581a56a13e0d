import { expect, test } from 'vitest';
import { readAppConfig } from '../../src/gear/app-config.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const read = (text, name = 'application.yml') =>
  readAppConfig(directoryWith({ [`.gear/configuration/${name}`]: text }));
const refusal = (text) => {
  try {
    return read(text);
  } catch (error) {
    return `${error.message} ${error.hint}`;
  }
};

test.for(Object.entries(SAVED_AS))('application.yml saved as %s reads the same', ([, save]) => {
  expect(
    read(save('# é\nExclusive-Data: Yes\nhealth_checks:\n  - Type: HTTP\n    path: /up\n    timeout: 2s\n')),
  ).toMatchObject({
    exclusive_data: true,
    health_checks: [
      { type: 'http', path: '/up', status: 'below 400', timeout: 2, interval: 10, failures: 3 },
    ],
  });
});

test('empty files and keys without values mean the defaults', () => {
  const defaults = readAppConfig(directoryWith());
  for (const text of ['', '# nothing\n', '---\n', 'health_checks:\n']) {
    expect([read(text), read(text, 'health_checks.yaml')]).toEqual([defaults, defaults]);
  }
});

test.for([
  ['/assets: dist/assets', [{ path: 'assets', dir: 'dist/assets' }]],
  ['- assets/: .\\dist\\assets\\', [{ path: 'assets', dir: 'dist/assets' }]],
  ['/_next/Static/*: .next/static/**/*', [{ path: '_next/Static', dir: '.next/static' }]],
  ['/: [dist, public]', ['dist', 'public'].map((dir) => ({ path: '', dir }))],
  ['[/js/, ./css, 2024, /my%20files]', ['js', 'css', '2024', 'my files'].map((path) => ({ path }))],
  ['/assets:', [{ path: 'assets' }]],
  ['assets', [{ path: 'assets' }]],
])('asset paths may be written as %j', ([text, paths]) => {
  expect(read(`asset_paths:\n  ${text as string}`).asset_paths).toEqual(paths);
});

test.for([
  ['asset_paths:\n  /a: a\n  /b: a/..', /:3: asset_paths.\/b: the repository's root would publish/],
  ['asset_paths:\n  /a: ../data', /:2: .*a directory inside the repository/],
  ['asset_paths:\n  dist/assets: /assets', /:2: .*a URL path and then a directory/],
  ['asset_paths:\n  /a: .gear/action_hooks', /:2: .*is configuration/],
  ['asset_paths:\n  - a\n  - ../b', /:3: .*start with a dot/],
  ['asset_paths:\n  - /assets/*.js', /:2: .*no patterns/],
  ['asset_paths:\n  /assets:dist/assets', /:1: .*is not a URL path.*"\/assets: dist\/assets"/],
  ['asset_paths: /js, /css', /:1: .*give each its own line/],
  ['asset_paths:\n  - url: assets\n    dir: dist', /:2: .*expected a URL path and its directory/],
  ['asset_paths: true', /:1: .*expected a URL path and its directory/],
  [
    'exclusive_data: true\nhealthchecks: []',
    /application.yml:2: unknown key "healthchecks". Did you mean health_checks\?/,
  ],
  ['health_checks:\n  - type: tcp\n  - paht: /x', /:3: unknown key "paht". Did you mean path\?/],
  ['health_checks:\n  path: /x\n  timeout: soon', /:3: health_checks.timeout: expected seconds/],
  ['health_checks:\n  - path: healthz', /:2: health_checks.path: expected a URL path/],
  ['health_checks:\n  - type: script', /:2: .*needs a command/],
  ['health_checks:\n  - type: tcp\n    path: /', /:3: .*a tcp check has no such key/],
  ['\nexclusive_data: maybe', /:2: exclusive_data: expected true or false/],
  ['health_checks:\n\t- path: /', /:2: .*indent it with spaces/],
  ['cartridge: a\ncartridge: b', /:2: .*unique/],
  ['shared_paths: a\nShared-Paths: b', /:1: shared_paths: it is there twice/],
  ['shared_paths:\n  - a\n  - ../b', /:3: shared_paths: expected a path inside/],
  ['processes:\n  mail:\n    cuont: 2', /:3: unknown key "cuont". Did you mean count\?/],
  ['processes:\n  web: 2', /:2: .*one web process at most/],
  ['just words', /:1: the file: expected keys and values/],
  [Buffer.from('\n# caf\xe9\n', 'latin1'), /:2: this is not UTF-8/],
])('%j is refused with its file, line and cause', ([text, message]) => {
  expect(refusal(text)).toMatch(message);
});
