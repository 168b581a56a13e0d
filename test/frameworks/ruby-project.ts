import { needs } from '../support/agent.ts';

export const hasGems = (...names) =>
  needs(`Ruby with ${names.join(', ')}`, ['ruby', '-e', names.map((name) => `gem "${name}"`).join(';')]);

/** A Gemfile with no source, so that no test can reach for a gem server. */
export const gemfile = (...gems) => gems.map((gem) => `gem "${gem}"\n`).join('');

/** A Rack app that answers with the value of a Ruby expression. */
export const rackup = (expression, first = '') => ({
  'config.ru': `${first}\nrun ->(_) { [200, {}, [(${expression}).to_s]] }\n`,
});
