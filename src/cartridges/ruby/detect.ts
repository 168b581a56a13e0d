import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { allHooks, filesIn, runsInStaging } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { startsAsNodeOrPython } from '../other-server.ts';
import { mainCommands, ownCommands, programsOf, startLanguage, withScripts } from '../own-commands.ts';
import { documentRoot } from '../static/root.ts';
import { serverSource } from '../static/server-source.ts';
import { unbuiltSign } from '../static/unbuilt.ts';
import { readBundle } from './gemfile.ts';
import { isRails } from './rails.ts';
import { sinatraFile } from './sinatra.ts';

/** Whether the app's process is in Ruby, and its gems are not the app's own business. */
export function isRubyApp(repo: string): boolean {
  const top = filesIn(repo, '.');
  if (!top.some((name) => /^(Gemfile|config\.ru)$|\.rb$/.test(name))) return false;
  const main = mainCommands(repo);
  if (main === '')
    return (
      isRails(repo) ||
      isJekyllSource(repo) ||
      (isRackApp(repo) && !startsAsNodeOrPython(repo) && !onlyPreviewsSite(repo))
    );

  // An app with a Procfile and no gems to install runs on the host's Ruby as it is.
  const commands = withScripts(repo, main);
  const isVendored = existsSync(join(repo, 'vendor/bundle/ruby')) && existsSync(join(repo, '.bundle/config'));
  if (!readBundle(repo) || isVendored || /\bbundle +install\b/.test(commands)) return false;
  if (!ownCommands(repo).has('web') && !isRails(repo) && startsAsNodeOrPython(repo)) return false;
  const language = startLanguage(main);
  if (language !== undefined) return language === 'Ruby';
  const isRuby = (program: string): boolean =>
    startLanguage(program) === 'Ruby' ||
    (/^[\w./-]{1,200}$/.test(program) && !program.includes('..') && /^#!.*\bruby/.test(peek(repo, program)));
  return isRails(repo) || /\bbundle +exec\b/.test(commands) || programsOf(commands).some(isRuby);
}

export function isRackApp(repo: string): boolean {
  return filesIn(repo, '.').includes('config.ru') || sinatraFile(repo) !== undefined;
}

/** A static site may have a script such as serve.rb, with which its author looks at it. */
function onlyPreviewsSite(repo: string): boolean {
  const root = documentRoot(repo);
  const [server] = root === undefined ? [] : serverSource(repo, root);
  return root !== undefined && server === undefined;
}

/** A Jekyll site that is not built yet, and that has no build of its own. */
export function isJekyllSource(repo: string): boolean {
  const gems = readBundle(repo)?.listed ?? [];
  if (!gems.some((gem) => /^(jekyll(-theme-.*)?|github-pages)$/.test(gem)) || isRackApp(repo)) return false;
  if (!filesIn(repo, '.').some((name) => /^_config\.ya?ml$/.test(name)) || mainCommands(repo) !== '')
    return false;
  if (allHooks(repo, undefined).some(runsInStaging) || /"(build|start)"\s*:/.test(peek(repo, 'package.json')))
    return false;
  // The site may be the documentation of an app in another language.
  const [server] = serverSource(repo, '.');
  if (server !== undefined || startsAsNodeOrPython(repo)) return false;
  const root = documentRoot(repo);
  return root === undefined || unbuiltSign(repo, root) !== undefined;
}
