// @module-tag heavy
import { describe, expect, test } from 'vitest';
import { succeeded, useAgent } from '../support/agent.ts';
import { gemfile, hasGems } from './ruby-project.ts';
import { generated, tryFrameworks } from './trial.ts';
import { Visitor } from './visitor.ts';

// The version is the host's. The gem server and the gems for development are taken out of the Gemfile.
const RAILS_NEW = `rails new . --skip-bundle --skip-git --skip-javascript --skip-spring --skip-listen --skip-system-test
  sed -i '/^source\\|byebug\\|web-console\\|rack-mini-profiler\\|tzinfo-data/d' Gemfile
  bundle lock --local
  rm -r config/master.key tmp log`;

const shop = (version) => ({
  Procfile: 'release: bin/rails db:prepare',
  'app/assets/stylesheets/shop.css': `.${version} { color: red }`,
  'config/routes.rb': `Rails.application.routes.draw do
    root 'guests#index'
    resources :guests, only: %i[show create]
    get 'secret', to: ->(_) { [200, {}, [Rails.application.secret_key_base]] }
  end`,
  'db/migrate/20240101000000_create_guests.rb': `class CreateGuests < ActiveRecord::Migration[6.1]
    def change = create_table(:guests) { |table| table.string :name }
  end`,
  'app/models/guest.rb': 'class Guest < ApplicationRecord; end',
  'app/controllers/guests_controller.rb': `class GuestsController < ApplicationController
    def index; end
    def show = render(plain: "Thanks #{Guest.find_by(id: params[:id])&.name || 'nobody'} in #{Rails.env}")
    def create = redirect_to(Guest.create!(name: params[:name]))
  end`,
  'app/views/guests/index.html.erb': `${version} <%= form_with(url: guests_path) { |form| form.text_field :name } %>`,
});

describe.runIf(hasGems('rails', 'sqlite3', 'sass-rails', 'bootsnap', 'jbuilder', 'puma'))('Rails', () => {
  describe('the trial', () => {
    tryFrameworks([
      {
        name: 'Rails',
        generate: RAILS_NEW,
        files: shop,
        plan: ['Rails, ruby cartridge', 'rake assets:precompile', 'storage/, db/production.sqlite3'],
        deepLink: ['/guests/99', 'Thanks nobody in production'],
        form: '/',
      },
    ]);
  });

  describe('what lasts', { timeout: 600_000 }, () => {
    const { create } = useAgent();

    test('the database and the secret key outlive a deploy, and credentials win over that key', async () => {
      const app = await create(shop('one'), {}, await generated(RAILS_NEW));
      const key = 'a'.repeat(32);
      const encrypt = `print ActiveSupport::EncryptedFile.new(content_path: "config/credentials.yml.enc", key_path: "none",
        env_key: "KEY", raise_if_missing_key: true).write("secret_key_base: from-credentials")`;
      const ruby = ['ruby', '-ractive_support/all', '-ractive_support/encrypted_file', '-e', encrypt];
      succeeded(await app.sandbox.run(ruby, { cwd: app.path, env: { KEY: key } }));
      expect((await app.release({})).output).not.toMatch(/not honoured|is gone when/);
      await new Visitor(app).submit('/', { name: 'Ada' });
      const secret = await app.get('/secret');
      await expect.poll(app.logs).toContain('Started POST "/guests"');

      const { output } = await app.release({ Procfile: null, 'app/views/guests/index.html.erb': 'two' });
      expect(output).toContain('release: bundle exec rails db:prepare');
      expect(output).not.toContain('has written data');
      expect(await app.get('/guests/1')).toContain('Thanks Ada');
      expect(await app.get('/secret')).toBe(secret);
      succeeded(await app.gear('env', 'set', `RAILS_MASTER_KEY=${key}`));
      expect(await app.get('/secret')).toBe('from-credentials');
    });

    test('package.json builds the assets, and Rails does not install its modules again', async () => {
      const build = 'echo ".from-node { color: red }" > app/assets/stylesheets/built.css';
      const files = {
        ...shop('one'),
        'package.json': JSON.stringify({ scripts: { build }, dependencies: { local: 'file:vendor/local' } }),
        'vendor/local/package.json': '{"name":"local","version":"1.0.0"}',
        'bin/yarn': 'abort "yarn ran"',
      };
      const app = await create(files, {}, await generated(RAILS_NEW));
      succeeded(await app.push());
      expect((await new Visitor(app).load('/')).text).toContain('.from-node');
    });
  });
});

describe.runIf(hasGems('jekyll'))('Jekyll', () => {
  tryFrameworks([
    {
      name: 'Jekyll',
      files: (version) => ({
        Gemfile: gemfile('jekyll'),
        '_config.yml': 'title: Blog',
        'index.html': `---\n---\n<link rel="stylesheet" href="/site.css">{{ site.title }} ${version}`,
        'about.md': '---\npermalink: /about/\n---\n*About*',
        'site.css': `/* ${version} */`,
      }),
      plan: ['Jekyll, ruby cartridge', 'the files in _site/'],
      deepLink: ['/about/', '<em>About</em>'],
      oldAssets: false,
    },
  ]);
});
