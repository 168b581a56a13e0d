import { basename, dirname, join } from 'node:path';
import { type GlobOptions, globSync } from 'tinyglobby';
import { isInside } from '../../base/files.ts';
import { existsSync, readdirSync, realpathSync, statSync } from '../../base/guarded-fs.ts';
import { quoted } from '../../base/text.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { findHook } from '../../hooks/find.ts';
import { readPackageJson } from '../node/package-json.ts';
import { documentRoot } from '../static/root.ts';
import { isBrowserScript } from '../static/server-source.ts';
import { type Call, callsOf, sourceOf } from './calls.ts';
import { DEV_SERVERS, type DevServer } from './known.ts';
import { scriptsRunBy } from './package-scripts.ts';

const VITE_CONFIGS = ['js', 'ts', 'mjs', 'mts'].map((extension) => `vite.config.${extension}`);

// Commands that only help a development server along, so that a built site does not need them.
const HELPERS =
  /^(\[\[?|test|(npm )?(install|ci)|echo|printf|export|set|unset|exit|true|sleep|clear|rm|rimraf|mkdir|mkdirp|\.|source|tsc|vue-tsc|sass|node-sass|tailwindcss|postcss|eslint|wait-on|open|opener|open-cli)( |$)|^\S+ (build|generate|export)( |$)/;

/** The static site that can serve in place of a development server, or a sentence that says why none can. */
export function builtSite(
  repo: string,
  server: DevServer,
  call: Call,
  others: Call[],
): { root: string } | { obstacle: string } {
  const needed = others.find(isNeeded);
  if (!server.sites) return { obstacle: '' };
  if (!server.preview && !isBuilt(repo))
    return { obstacle: 'There is no "build" script, whose output could be served as a static site.' };
  const root = readAppConfig(repo).document_root
    ? documentRoot(repo)
    : outputsOf(repo, call.directory, server.sites).find((roots) => roots.length === 1)?.[0];
  if (root === undefined)
    return {
      obstacle: `The build made no static site to serve in its place: there is no single ${server.sites[0]}/index.html.`,
    };
  if (needed)
    return {
      obstacle: `${root}/ cannot be served in its place, since it also runs ${quoted(needed.words.slice(0, 2).join(' '))}.`,
    };
  if (proxiesToOtherHost(repo, call.directory))
    return {
      obstacle: `${root}/ cannot be served in its place, since that would lose its proxy to another host.`,
    };
  const missing = missingScript(repo, root);
  if (missing === undefined) return { root };
  return {
    obstacle:
      `${root}/ cannot be served in its place, since it was built for another base path and loads ${quoted(missing)}. ` +
      'Set the base path to / ("homepage" in package.json, or "base" or "baseUrl" in the configuration).',
  };
}

/** Whether a Node app has a program to start, other than a development server that its built site can replace. */
export function hasOwnServer(repo: string): boolean {
  const { scripts, main } = readPackageJson(repo);
  if (!scripts.start) return existsSync(join(repo, 'server.js')) || (!!main && isServerEntry(repo, main));
  const calls = callsOf(repo, ['run-s', 'prestart', 'start']);
  const server = calls.find(
    ({ words, condition, directory }) =>
      condition === undefined &&
      directory === '.' &&
      DEV_SERVERS.some(({ command, source, sites }) => sites && !source && command.test(words.join(' '))),
  );
  return !server || calls.some((call) => call !== server && isNeeded(call)) || proxiesToOtherHost(repo, '.');
}

/** `npm init` names the first script that it finds as the main file, which may be a tool's configuration. */
function isServerEntry(repo: string, main: string): boolean {
  return (
    [main, `${main}.js`].some((name) => existsSync(join(repo, name))) &&
    !/\.config\.\w+$|(^|\/)\.\w|\.(html|[jt]sx)$/.test(main) &&
    !['index.html', 'src/index.html'].some((page) => sourceOf(repo, page).includes(basename(main))) &&
    !isBrowserScript(repo, main)
  );
}

function isNeeded({ words, scripts }: Call): boolean {
  return !HELPERS.test(words.join(' ')) && !scripts.some(({ name }) => /^(pre|post)?build$|css/.test(name));
}

/** A proxy to localhost is for a developer's machine. One to another host is a working part of the app. */
function proxiesToOtherHost(repo: string, directory: string): boolean {
  return /https?:\/\/(?!localhost|127\.|0\.0\.0\.0|\[::1)/.test(proxySetting(repo, directory));
}

/** The text that tells the development server to pass some requests on to another server, or "". */
export function proxySetting(repo: string, directory: string): string {
  const read = (name: string): string => sourceOf(repo, join(directory, name));
  const inline = ['package.json', 'vue.config.js', 'webpack.config.js', ...VITE_CONFIGS].map(
    (name) => /(?:^|[{,])[ \t]*"?proxy"?\s*:\s*("[^"]*"|[^}]*)/m.exec(read(name))?.[1] ?? '',
  );
  return [...inline, ...['src/setupProxy.js', 'proxy.conf.json', 'src/proxy.conf.json'].map(read)].join('');
}

/** Without a build, an output directory is one that was committed, and may be older than the source. */
function isBuilt(repo: string): boolean {
  const scripts = scriptsRunBy(['run-s', 'build', 'heroku-postbuild', 'postinstall'], repo, '.');
  return scripts.length > 0 || findHook(repo, 'build') !== undefined;
}

/** For each place where the tool may put a site, the directories there that hold one. */
function outputsOf(repo: string, directory: string, sites: string[]): string[][] {
  const cwd = join(repo, directory);
  if (!isInside(repo, cwd)) return [];
  const settings = ['package.json', ...VITE_CONFIGS]
    .map((name) => sourceOf(repo, join(directory, name)))
    .join('\n');
  const configured =
    /(?:\boutDir: *['"`]|--outDir[ =]|--dist-dir[ =]|\bBUILD_PATH=['"]?)(?:\.\/)?(\w[\w-]*(?:\/\w[\w-]*)*)/.exec(
      settings,
    )?.[1];
  const fs = { readdirSync, realpathSync, statSync } as GlobOptions['fs'];
  return [configured ?? [], sites].flat().map((site) =>
    globSync(`${site}/index.html`, { cwd, fs, ignore: 'node_modules/**' })
      .map(dirname)
      // The client's half of an app that renders on a server is no site.
      .filter((root) => !(root.includes('/') && existsSync(join(cwd, root, '../server'))))
      .map((root) => join(directory, root)),
  );
}

/** A script of the index page, if the site has none of those that the page loads by an absolute path. */
function missingScript(repo: string, root: string): string | undefined {
  const page = sourceOf(repo, join(root, 'index.html'));
  const sources = [...page.matchAll(/<script\b[^<>]*\ssrc=["']?((?!\/\/|\w+:)[^"'\s>?#]+)/g)].map(
    ([, src = '']) => src,
  );
  return sources.some((src) => existsSync(join(repo, root, src)))
    ? undefined
    : sources.find((src) => src.startsWith('/'));
}
