// @module-tag slow
import { describe } from 'vitest';
import { gemfile, hasGems } from './ruby-project.ts';
import { tryFrameworks } from './trial.ts';

const classic = (version) => `require 'sinatra'
set :port, 4567
get('/') { @version = '${version}'; erb :index }
get('/items/:id') { "Item #{params[:id]} in #{settings.environment}" }
post('/thanks') { "Thanks #{params[:name]}" }
`;

describe.runIf(hasGems('sinatra', 'puma'))('Ruby', () => {
  tryFrameworks([
    {
      name: 'Sinatra',
      files: (version) => ({
        Gemfile: gemfile('sinatra', 'puma'),
        'app.rb': classic(version),
        'views/index.erb':
          '<link rel="stylesheet" href="/site.css"><%= @version %><form method="post" action="/thanks"></form>',
        'public/site.css': `/* ${version} */`,
      }),
      plan: ['Sinatra, ruby cartridge', 'bundle exec puma', 'There is no Gemfile.lock'],
      deepLink: ['/items/7', 'Item 7 in production'],
      form: '/',
      oldAssets: false,
    },
  ]);
});
