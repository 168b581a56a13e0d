import { filesIn } from '../../hooks/find.ts';
import type { Framework } from '../plan/framework.ts';
import { codeIn, readBundle } from './gemfile.ts';

const USUAL_NAMES = ['app.rb', 'server.rb', 'main.rb', 'web.rb', 'application.rb'];
const ROUTE = /^[ \t]*(get|post)[ (]+["'%/]/m;

export const sinatra: Framework = {
  name: 'Sinatra',
  detect({ repo }) {
    const bundle = readBundle(repo);
    return sinatraFile(repo) ?? (bundle?.listed.includes('sinatra') ? bundle.gemfile : undefined);
  },

  plan({ repo }) {
    const file = sinatraFile(repo);
    const code = file ? codeIn(repo, file) : '';
    const [, modular] = [...code.matchAll(/^[ \t]*class +([\w:]+) *< *(?:::)?Sinatra::/gm)].at(-1) ?? [];
    const modules = [...code.matchAll(/^[ \t]*module +([\w:]+)/gm)].map(([, name]) => name);
    const isNested = modular !== undefined && new RegExp(`^[ \\t]+class +${modular}\\b`, 'm').test(code);
    const name = [isNested ? modules : [], modular ?? 'Sinatra::Application'].flat().join('::');
    const losesSessions = /\benable[ (]+:sessions\b/.test(code) && !code.includes('session_secret');
    return {
      ...(file &&
        !filesIn(repo, '.').includes('config.ru') && {
          env: { RACKUP_FILE: `\${ASSETS}/ruby/sinatra.ru`, SINATRA_FILE: file, SINATRA_CLASS: name },
        }),
      secrets: { SESSION_SECRET: { encoding: 'hex' } },
      ...(losesSessions && {
        notes: [
          `${file} enables sessions with no secret, so each deploy signs everyone out. Add this line, which reads a key that lasts: set :session_secret, ENV.fetch("SESSION_SECRET")`,
        ],
      }),
    };
  },
};

/** The file at the top that loads Sinatra, and preferably has routes. */
export function sinatraFile(repo: string): string | undefined {
  const names = filesIn(repo, '.').filter((name) => /^[\w.-]+(?<!_test|_spec)\.rb$/.test(name));
  const isListed = readBundle(repo)?.listed.includes('sinatra') === true;
  const files = [...new Set([...USUAL_NAMES.filter((name) => names.includes(name)), ...names])].filter(
    (name) => {
      const code = codeIn(repo, name);
      return /^[ \t]*require\W+sinatra\b/m.test(code) || (isListed && ROUTE.test(code));
    },
  );
  return files.find((name) => USUAL_NAMES.includes(name) || ROUTE.test(codeIn(repo, name))) ?? files[0];
}
