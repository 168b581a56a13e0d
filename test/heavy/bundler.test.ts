// @module-tag heavy
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { gemfile, hasGems, rackup } from '../frameworks/ruby-project.ts';
import { hook, succeeded, useAgent } from '../support/agent.ts';
import { gemspec, useGemServer } from '../support/gem-server.ts';
import { canIsolate, usePrivateEtc } from '../support/isolation.ts';
import { SAVED_AS } from '../support/temp.ts';

const greeting = (version) => ({
  name: 'greeting',
  version,
  files: {
    'lib/greeting.rb': `GREETING = 'hello ${version}'`,
    // A server of its own, so that an app can do without the host's gems.
    'bin/greet': `require 'socket'
      server = TCPServer.new(ENV['HOST'], ENV['PORT'])
      load './answer.rb'
      loop do
        client = server.accept
        nil until client.gets.to_s.strip.empty?
        client.write "HTTP/1.0 200 OK\\r\\n\\r\\n#{ANSWER}" rescue nil
        client.close
      end`,
  },
});
const native = (name, code) => ({
  name,
  version: '1.0.0',
  files: { 'ext/extconf.rb': `require 'mkmf'; create_makefile '${name}'`, [`ext/${name}.c`]: code },
});
const GEMS = [
  greeting('1.0.0'),
  greeting('2.0.0'),
  { name: 'linter', version: '1.0.0', files: { 'lib/linter.rb': '' } },
  native('fast', '#include <ruby.h>\nvoid Init_fast(void) { rb_define_global_const("FAST", INT2FIX(42)); }'),
  native('broken', '#include <no-such-header.h>'),
];

describe.runIf(hasGems('rack', 'puma'))('Bundler', { timeout: 300_000 }, () => {
  const server = useGemServer(GEMS);
  const ORIGIN = 'https://gems.example.test';
  // The host's mirror takes every request for a gem, Bundler's own included.
  const mirror = (sandbox) => Object.assign(sandbox.env, { BUNDLE_MIRROR__ALL: server.url });
  const lock = (names, { platform = 'ruby', end = '' } = {}) => {
    const list = (line) => names.toSorted().map(line).join('');
    return `GEM\n  remote: ${ORIGIN}/\n  specs:\n${list((name) => `    ${name} (1.0.0)\n`)}\nPLATFORMS\n  ${platform}\n\nDEPENDENCIES\n${list((name) => `  ${name}\n`)}${end}`;
  };
  const project = (names, options = {}) => ({
    Gemfile: `source '${ORIGIN}'\n${gemfile(...names)}group :development do\n  gem 'linter'\nend\n`,
    'Gemfile.lock': lock([...names, 'linter'], options),
    Procfile: 'web: bundle exec greet',
    'answer.rb': "require 'greeting'; ANSWER = GREETING",
  });
  const downloads = () =>
    server.requests
      .splice(0)
      .filter((path) => path.startsWith('/gems/'))
      .map(String)
      .sort();

  describe('installs', () => {
    const { create, deploy, binary, sandbox } = useAgent({ start: (own) => mirror(own) && own.startAgent() });

    test('locked gems are installed once, without those for development, and work wherever the deployment lies', async () => {
      downloads();
      const answer = (text) => ({
        'answer.rb': `require 'greeting'; require 'fast'; ANSWER = "${text} #{GREETING} #{FAST}"`,
      });
      const app = await deploy({ ...project(['greeting', 'fast']), ...answer('one') });
      expect(await app.get()).toBe('one hello 1.0.0 42');
      expect(downloads()).toEqual(['/gems/fast-1.0.0.gem', '/gems/greeting-1.0.0.gem']);
      expect((await app.release(answer('two'))).output).toContain('Dependencies are unchanged');
      succeeded(await app.gear('scale', '2'));
      succeeded(await app.gear('verify'));

      const [archive, copy] = [join(sandbox.root, 'app.tar.gz'), await binary()];
      succeeded(await app.gear('archive', '--output', archive));
      succeeded(await copy.gear('deploy', archive));
      expect(await copy.get()).toBe('two hello 1.0.0 42');
      expect(server.requests).toEqual([]);
    });

    test.for([
      ['from macOS', { platform: 'arm64-darwin-23' }, 'has no platform for this host'],
      ['from Windows', { platform: 'x64-mingw-ucrt' }, 'has no platform for this host'],
      ['of Bundler 1', { end: '\nBUNDLED WITH\n   1.17.3\n' }, 'Bundle complete'],
      ['of a Bundler that cannot be had', { end: '\nBUNDLED WITH\n   2.99.0\n' }, 'Going on using'],
    ])('a lock file %s keeps its versions', async ([, options, said]) => {
      const files = project(['greeting'], options);
      const asOnWindows = (name) => ({ [name]: SAVED_AS['UTF-8 with a BOM and CRLF'](files[name]) });
      const app = await create({ ...files, ...asOnWindows('Gemfile'), ...asOnWindows('Gemfile.lock') });
      expect(succeeded(await app.push()).output).toContain(said);
      await app.release({ README: '' });
      expect(await app.get()).toBe('hello 1.0.0');
    });

    test('gems from the server and from the host work together, and puma is added whatever puma.rb says', async () => {
      const app = await create({
        Gemfile: `source '${ORIGIN}'\n${gemfile('greeting', 'rack')}`,
        ...rackup('GREETING', "require 'greeting'"),
        'config/puma.rb':
          "bind 'tcp://127.0.0.1:1'\npidfile '/no/such/server.pid'\nenvironment 'development'",
        '.bundle/config': '---\nBUNDLE_PATH: "vendor/bundle"\nBUNDLE_WITHOUT: "default"\n',
      });
      expect(succeeded(await app.push()).output).toContain('has no puma, so this deploy adds it');
      succeeded(await app.gear('restart'));
      expect(await app.get()).toBe('hello 2.0.0');
    });

    test('vendor/cache and a path gem need no server, and hooks get the gems', async () => {
      const own = { name: 'own', version: '0.1.0', files: { 'lib/own.rb': '' } };
      const app = await create({
        ...project(['greeting']),
        Gemfile: `source '${ORIGIN}'\ngem 'greeting'\ngem 'own', path: 'own'\n`,
        'Gemfile.lock': `PATH\n  remote: own\n  specs:\n    own (0.1.0)\n\n${lock(['greeting'])}  own!\n`,
        'vendor/cache/greeting-1.0.0.gem': server.gem('greeting-1.0.0.gem'),
        'own/own.gemspec': gemspec(own),
        'own/lib/own.rb': 'OWN = 1',
        'answer.rb': "require 'own'; ANSWER = OWN",
        ...hook('deploy', `bundle exec ruby -e 'require "greeting"; puts GREETING'`),
      });
      downloads();
      expect(succeeded(await app.push()).output).toContain('hello 1.0.0');
      expect(downloads()).toEqual([]);
      await app.release({ 'own/lib/own.rb': 'OWN = 2' });
      expect(await app.get()).toBe('2');
    });

    test('a stale lock file and a gem that does not compile are each refused with the fix', async () => {
      const app = await create({
        ...project(['greeting', 'fast']),
        'Gemfile.lock': lock(['greeting', 'linter']),
      });
      expect((await app.push()).output).toContain('The lock file does not match the Gemfile');
      expect((await app.tryRelease(project(['broken']))).output).toContain(
        'apt install build-essential ruby-dev',
      );
    });

    test("a Gemfile that the host's gems satisfy asks no server", async () => {
      downloads();
      const app = await deploy({
        Gemfile: gemfile('rack'),
        ...rackup('"rack"'),
        'public/index.html': 'static',
      });
      expect(await app.get()).toBe('rack');
      expect(server.requests).toEqual([]);
    });

    test('a Rack app with no Gemfile runs on the puma of the host', async () => {
      const app = await deploy({ ...rackup('ENV["RACK_ENV"]'), 'public/index.html': 'static' });
      expect(await app.get()).toBe('production');
    });
  });

  describe('versions', () => {
    const withRbenv = useAgent({
      start: (own) => mirror(own) && addToRbenv(own, '3.99.4') && own.startAgent(),
    });
    const plain = useAgent();
    const APP = { Gemfile: gemfile('rack', 'puma'), ...rackup('RUBY_VERSION') };

    test('a version that the host lacks is refused before the build, with what to install', async () => {
      const app = await plain.create({
        ...APP,
        '.ruby-version': 'ruby-3.99.4\n',
        ...hook('pre_build', 'echo started'),
      });
      const { output } = await app.push();
      expect(output).toContain('ruby-build 3.99.4');
      expect(output).not.toContain('started');
      await app.configure({ runtimes: 'host' });
      expect(succeeded(await app.push()).output).toContain('since the option runtimes is host');
    });

    test("rbenv's Ruby of another patch release is used, and a host without it refuses the deployment", async () => {
      const app = await withRbenv.create({ ...APP, Gemfile: `ruby "3.99.1"\n${APP.Gemfile}` });
      expect(succeeded(await app.push()).output).toContain('differs only in its patch release');
      expect(await app.get()).toBe('3.99.4');
      const archive = join(app.sandbox.root, 'app.tar.gz');
      succeeded(await app.gear('archive', '--output', archive));
      expect((await (await plain.binary()).gear('deploy', archive)).output).toContain(
        'Ruby "3.99.4" in its deployment',
      );

      await app.release({ Gemfile: APP.Gemfile });
      expect(await app.get()).not.toBe('3.99.4');
      succeeded(await app.gear('rollback'));
      succeeded(await app.gear('restart'));
      expect(await app.get()).toBe('3.99.4');
    });
  });

  describe.runIf(canIsolate())('under isolation', () => {
    const etc = usePrivateEtc();
    const { deploy } = useAgent({ start: (own) => mirror(own) && etc.startAgent(own, '--isolate') });

    test("gems are compiled as the app's user, and reused", async () => {
      const app = await deploy(project(['greeting', 'fast']));
      await app.release({ 'answer.rb': "require 'fast'; ANSWER = [FAST, Process.uid > 0]" });
      succeeded(await app.gear('scale', '2'));
      expect(await app.get()).toBe('[42, true]');
      expect(existsSync(join(app.home, 'app-root/dependencies/gems/gems/fast-1.0.0'))).toBe(true);
    });
  });
});

/** A host has only one Ruby to test with, so this one is the host's under another version number. */
function addToRbenv(sandbox, version) {
  const bin = join(sandbox.root, 'rbenv/versions', version, 'bin');
  const files = {
    'renumber.rb': `require 'rbconfig'; Object.send(:remove_const, :RUBY_VERSION); RUBY_VERSION = '${version}'
      def RbConfig.ruby = '${bin}/ruby'`,
    ruby: `#!/bin/sh\nexec /usr/bin/ruby -r '${bin}/renumber.rb' "$@"\n`,
    bundle: `#!/usr/bin/env ruby\nload Gem.activate_bin_path('bundler', 'bundle')\n`,
  };
  mkdirSync(bin, { recursive: true });
  for (const [name, text] of Object.entries(files)) writeFileSync(join(bin, name), text, { mode: 0o755 });
  return Object.assign(sandbox.env, { RBENV_ROOT: join(sandbox.root, 'rbenv') });
}
