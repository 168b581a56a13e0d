import { expect, test } from 'vitest';
import { cartridgeNamed, detectCartridge } from '../../src/cartridges/index.ts';
import { readBundle } from '../../src/cartridges/ruby/gemfile.ts';
import { chooseRuby, rubyPins } from '../../src/cartridges/ruby/versions.ts';
import { previewPlan } from '../../src/prepare/preview.ts';
import { hook } from '../support/agent.ts';
import { directoryWith, SAVED_AS } from '../support/temp.ts';

const RACK = { Gemfile: 'gem "puma"', 'Gemfile.lock': 'GEM', 'config.ru': 'run App' };
const RAILS = { ...RACK, 'config/application.rb': 'class Application < Rails::Application; end' };
const NODE = { 'package.json': '{"scripts":{"start":"node a.js"}}' };
const JEKYLL = { Gemfile: 'gem "jekyll"', '_config.yml': '' };
const planOf = (files) => previewPlan(directoryWith(files), () => {});
const production = (code) => ({ 'config/environments/production.rb': `config.logger = STDOUT\n${code}` });

test.for<[string, object, string | undefined]>([
  ['Rack with its pages', { ...RACK, 'public/index.html': '' }, 'ruby'],
  ['Sinatra with no config.ru', { 'shop.rb': "require 'sinatra'" }, 'ruby'],
  ['Rails with a package.json', { ...RAILS, ...NODE }, 'ruby'],
  ['Rails with a script in its Procfile', { ...RAILS, Procfile: 'web: bin/start' }, 'ruby'],
  ['a worker', { Gemfile: '', Procfile: 'bot: bundle exec ruby bot.rb' }, 'ruby'],
  ['Jekyll', { ...JEKYLL, 'index.md': '' }, 'ruby'],
  ['Jekyll that is built', { ...JEKYLL, '_site/index.html': '' }, 'static'],
  ['Rails with its Dockerfile', { ...RAILS, Dockerfile: '' }, 'container'],
  ['its own build', { ...RACK, Procfile: 'web: puma', ...hook('build', 'bundle install') }, 'procfile'],
  ['a Procfile and no Gemfile', { 'config.ru': '', Procfile: 'web: rackup' }, 'procfile'],
  ['CocoaPods beside Node', { ...NODE, Gemfile: 'gem "cocoapods"' }, 'node'],
  ['Node in a Procfile', { ...RACK, ...NODE, Procfile: 'web: npm start\nrelease: rake db:migrate' }, 'node'],
  ['fastlane beside a site', { 'index.html': '', Gemfile: 'gem "fastlane"' }, 'static'],
  ['a script that previews a site', { 'index.html': '', 'serve.rb': "require 'sinatra'" }, 'static'],
  ['a library', { Gemfile: 'gemspec', 'lib/a.rb': '' }, undefined],
])('the cartridge for %s', ([, files, name]) => {
  expect(detectCartridge(directoryWith(files), undefined)?.name).toBe(name);
});

test.for(Object.entries(SAVED_AS))('the groups of a Gemfile saved as %s are read', ([, save]) => {
  const Gemfile = save(`gem "rails" # gem "thin"
    # gem "unicorn"
    gem 'debug', group: %i[development test]
    group :development, :test do
      if true
        gem "pry"
      end
      gem("puma")
    end
    group :production, :test do
      gem 'pg', require: false
    end`);
  expect(readBundle(directoryWith({ Gemfile }))).toMatchObject({
    listed: ['rails', 'pg'],
    leftOut: ['debug', 'pry', 'puma'],
  });
});

test('a puma that is only for development is refused', () => {
  expect(() => planOf({ ...RACK, Gemfile: 'gem "puma", group: :development' })).toThrow(
    'only for development',
  );
});

test('a modular Sinatra app with no config.ru is found by its class', () => {
  const code =
    "require 'sinatra/base'\nmodule Shop\n  class Web < Sinatra::Base\n    get('/') { }\n  end\nend";
  expect(planOf({ 'web.rb': code }).env).toMatchObject({
    SINATRA_FILE: 'web.rb',
    SINATRA_CLASS: 'Shop::Web',
  });
});

const RUBIES = ['3.1.2', '3.3.1', '3.3.6', '3.4.1'].map((version) => ({ version, path: '' }));
const rubyFor = (files) => chooseRuby(rubyPins(directoryWith(files)), RUBIES).version;

test.for<[object, string]>([
  [{}, '3.1.2'],
  [{ '.ruby-version': SAVED_AS['UTF-16LE']('ruby-3.3.1\n') }, '3.3.1'],
  [{ '.ruby-version': '3.3.4' }, '3.3.6'],
  [{ '.tool-versions': 'nodejs 20\nruby 3.4.1' }, '3.4.1'],
  [{ Gemfile: 'ruby ">= 3.2"' }, '3.3.1'],
  [{ Gemfile: 'ruby "~> 3.1.4"' }, '3.1.2'],
  [{ Gemfile: 'ruby file: ".ruby-version"', '.ruby-version': '3.4' }, '3.4.1'],
])('%j gets Ruby %s', ([files, version]) => {
  expect(rubyFor(files)).toBe(version);
});

test.for(['3.2.2', 'jruby-9.4.5.0'])('Ruby %s is refused with the versions that the host has', (version) => {
  expect(() => rubyFor({ '.ruby-version': version })).toThrow('this host has 3.4.1, 3.3.6, 3.3.1, 3.1.2');
});

const database = (settings) => ({
  'config/database.yml': `default: &default\n  adapter: sqlite3\n  pool: <%= ENV.fetch("RAILS_MAX_THREADS") { 5 } %>\nproduction:\n${settings}`,
});

test.for<[string, string, object]>([
  ['6', '  <<: *default\n  database: db/production.sqlite3', { shared_paths: ['db/production.sqlite3'] }],
  [
    '7.2, with no path',
    '  <<: *default\n  # database: path/to/persistent/storage/production.sqlite3',
    { shared_paths: ['storage/'], env: { DATABASE_URL: 'sqlite3:storage/production.sqlite3' } },
  ],
  [
    '8',
    '  primary:\n    <<: *default\n    database: storage/production.sqlite3\n  cache:\n    <<: *default',
    { shared_paths: ['storage/'], env: { CACHE_DATABASE_URL: 'sqlite3:storage/production_cache.sqlite3' } },
  ],
])('the SQLite files of Rails %s are kept', ([, settings, plan]) => {
  expect(planOf({ ...RAILS, ...database(settings) })).toMatchObject(plan);
});

const CREDENTIALS = { 'config/credentials.yml.enc': '' };

test.for<[string, object, object | undefined]>([
  ['no credentials', {}, { SECRET_KEY_BASE: { encoding: 'hex' } }],
  ['credentials', CREDENTIALS, { SECRET_KEY_BASE: { encoding: 'hex', unless: 'RAILS_MASTER_KEY' } }],
  ['a committed master key', { ...CREDENTIALS, 'config/master.key': '' }, undefined],
  ['a key in secrets.yml', { 'config/secrets.yml': 'production:\n  secret_key_base: abc' }, undefined],
])('the secret key of a Rails app with %s', ([, files, secrets]) => {
  expect(planOf({ ...RAILS, ...files }).secrets).toEqual(secrets);
});

test.for<[object, string]>([
  [production('config.force_ssl = true'), 'only redirects to HTTPS'],
  [production('config.assume_ssl = true\nconfig.force_ssl = true'), 'its forms and redirects fail'],
  [production('config.active_job.queue_adapter = :solid_queue'), 'jobs: bundle exec bin/jobs'],
  [{ ...CREDENTIALS, ...production('config.require_master_key = true') }, 'RAILS_MASTER_KEY'],
  [{ 'config/environments/production.rb': 'config.log_level = :info' }, 'Rails logs to a file'],
  [{ 'db/schema.rb': '' }, 'release: bundle exec rails db:prepare'],
  [database('  adapter: postgresql\n  database: shop'), 'gear env set DATABASE_URL'],
])('%j gets a note', ([files, note]) => {
  expect(planOf({ ...RAILS, ...files }).notes).toEqual([expect.stringContaining(note)]);
});

test('a healthy Rails app gets no note', () => {
  const files = { ...RAILS, ...CREDENTIALS, 'db/schema.rb': '', Procfile: 'release: rails db:migrate' };
  const repo = directoryWith({ ...files, ...production('config.force_ssl = true') });
  const app = { repo, built: false, legacy: false, env: {}, isPublic: true };
  expect(cartridgeNamed('ruby').plan(app).notes).toBeUndefined();
});
