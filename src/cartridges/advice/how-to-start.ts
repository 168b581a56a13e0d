import { join, relative } from 'node:path';
import { distance } from 'fastest-levenshtein';
import { quoted } from '../../base/text.ts';
import { configFolder } from '../../gear/app-config.ts';
import { checkoutOf } from '../../gear/app-directory.ts';
import { filesIn, hooksFolder } from '../../hooks/find.ts';
import { composeFileOf, dockerfileOf } from '../container/sources.ts';
import { appFolders, isPlainPath, rootDirectoryLine } from '../folders.ts';
import { hasCartridge, type Language, languagesIn } from '../languages.ts';
import { readPackageJson } from '../node/package-json.ts';
import { generatorAdvice } from '../static/generators.ts';
import { SERVER_CODE } from '../static/server-code.ts';
import { extensionOf, isBackgroundProgram, serverSource } from '../static/server-source.ts';
import { pythonServerAdvice } from './python.ts';
import { peek } from './read.ts';

type Adviser = (repo: string) => string | undefined;

/** The likeliest cause comes first. */
const ADVISERS: Adviser[] = [
  misnamedProcfile,
  containerAdvice,
  workspaceAdvice,
  unbuiltLanguageAdvice,
  denoAdvice,
  ownServerAdvice,
  phpAdvice,
  subfolderAdvice,
  indexAdvice,
  languageAdvice,
];

/** What to change so that the repository has a web process, where its files suggest an answer. */
export function howToStart(repo: string): string | undefined {
  for (const adviser of ADVISERS) {
    const advice = adviser(repo);
    if (advice) return advice;
  }
  return undefined;
}

export function applicationYml(repo: string): string {
  return `${configFolder(repo)}/configuration/application.yml`;
}

/** Procfile.dev and its kind are for other machines, and are meant to be left alone. */
export function misnamedProcfile(repo: string): string | undefined {
  const top = filesIn(repo, '.');
  if (top.some((name) => /^procfile(\.txt)?$/i.test(name))) return undefined;
  const resembles = (name: string): boolean =>
    (/^\W*procfile/i.test(name) || distance(name.toLowerCase(), 'procfile') <= 2) &&
    !/dev|local|test|windows|example|sample|^\.profile$/i.test(name);
  const inConfiguration = ['.gear', '.gear/configuration'].flatMap((folder) =>
    filesIn(repo, folder)
      .filter(resembles)
      .map((name) => join(folder, name)),
  );
  const file = [...top.filter(resembles), ...inConfiguration].find((name) =>
    /^[ \t]*web\s*:/im.test(peek(repo, name)),
  );
  return file && `${quoted(file)} is not read. Rename it to Procfile, at the top of the repository.`;
}

export function containerAdvice(repo: string): string | undefined {
  const use = (file: string, line: string): string =>
    `To run it from its ${file}, put "${line}" in ${applicationYml(repo)}.`;
  const [dockerfile, compose] = [dockerfileOf(repo), composeFileOf(repo)];
  if (dockerfile) return use(dockerfile, 'cartridge: container');
  if (compose) return use(compose, 'cartridge: compose');
  const other = ['.', 'docker', 'deploy']
    .flatMap((folder) => filesIn(repo, folder).map((name) => join(folder, name)))
    .find((path) => /dockerfile([.-]prod\w*)?$/i.test(path) && !/dev|test/i.test(path) && isPlainPath(path));
  return other && use(other, `dockerfile: ${other}`);
}

function workspaceAdvice(repo: string): string | undefined {
  const isWorkspace =
    filesIn(repo, '.').includes('pnpm-workspace.yaml') || readPackageJson(repo).workspaces.length > 0;
  if (!isWorkspace) return undefined;
  const apps = appFolders(repo, 2).filter(
    (folder) => isPlainPath(folder) && /"start"\s*:/.test(peek(repo, join(folder, 'package.json'))),
  );
  if (apps.length === 0) return undefined;
  return (
    `The top package.json has no "start" script, and there is one in ${apps.slice(0, 5).join(', ')}. ` +
    `Name the app's folder: ${rootDirectoryLine(apps)}`
  );
}

function unbuiltLanguageAdvice(repo: string): string | undefined {
  // A Gemfile or go.mod may be a site generator's.
  const generator = generatorAdvice(repo);
  if (generator) return generator;
  const unbuilt = languagesIn(repo).find(({ language }) => !hasCartridge(language));
  return unbuilt && buildItYourself(repo, unbuilt.language, unbuilt.file);
}

function denoAdvice(repo: string): string | undefined {
  const file = filesIn(repo, '.').find((name) => /^deno\.jsonc?$/.test(name));
  return (
    file &&
    `No module of this Deno app was found to start a server. Name it in ${file}: "tasks": { "start": "deno run --allow-all main.ts" }`
  );
}

/** The two ways to deploy an app in a language that has no cartridge. */
export function buildItYourself(repo: string, { name, build, start }: Language, file: string): string {
  const cause = `${quoted(file)} shows that this app is written in ${name}, which Gearshift does not build.`;
  const container =
    containerAdvice(repo) ?? `Add a Dockerfile, and put "cartridge: container" in ${applicationYml(repo)}.`;
  const example = (text: string | undefined): string => (text ? ` (such as: ${text})` : '');
  return (
    `${cause} ${container} Or use the host's ${name}: build the app in ${hooksFolder(repo)}/build${example(build)}, ` +
    `and start it on $PORT from a Procfile${example(start && `web: ${start}`)}.`
  );
}

/** For a Node or Python app at the top of the repository. */
function ownServerAdvice(repo: string): string | undefined {
  const top = filesIn(repo, '.');
  const languages = languagesIn(repo).map(({ language }) => language.name);
  const isPython = languages.includes('Python') || top.some((name) => name.endsWith('.py'));
  const python = isPython ? pythonServerAdvice(repo) : undefined;
  // With a package.json and no Procfile, the app may be taken for Node. The Procfile settles that too.
  if (python) return python;
  const hasProject = languages.includes('Node') || languages.includes('Python');
  const servers = [...serverSource(repo, '.')].filter(
    (path) => isPlainPath(path) && (hasProject ? !hasOwnProject(repo, path) : !path.includes('/')),
  );
  const [bot] = servers.filter((path) => /\.([cm]?js|py)$/.test(path));
  const servesNothing = (path: string): boolean => {
    const text = peek(repo, path);
    return isBackgroundProgram(path, text) && !SERVER_CODE.get(extensionOf(path))?.test(text);
  };
  if (bot && servers.every(servesNothing))
    return (
      `To run ${bot}, which serves no HTTP, put this line in a Procfile: worker: ${bot.endsWith('.py') ? 'python3' : 'node'} ${bot}\n` +
      `To publish only the site, keep its pages in public/, apart from the program, and put "document_root: public" in ${applicationYml(repo)}.`
    );
  const script = servers.find((path) => /\.[cm]?js$/.test(path));
  if (script)
    return `${script} looks like the server. In package.json, add the script "start": "node ${script}".`;
  const typed = servers.find((path) => /\.[cm]?ts$/.test(path));
  if (typed)
    return `${typed} looks like the server. In package.json, add a "build" script that compiles it and a "start" script that runs the result.`;
  const program =
    servers.find((path) => path.endsWith('.py')) ?? top.find((name) => /^(main|bot|run)\.py$/.test(name));
  if (!program) return undefined;
  const command = /^[ \t]*import streamlit/m.test(peek(repo, program))
    ? `streamlit run ${program} --server.address $HOST --server.port $PORT --server.headless true`
    : `python3 ${program}`;
  return `If ${program} listens on $PORT, put this line in a Procfile: web: ${command} (write worker: in place of web: if it serves no HTTP).`;
}

function phpAdvice(repo: string): string | undefined {
  if (!languagesIn(repo).some(({ language }) => language.name === 'PHP')) return undefined;
  const isRoot = (folder: string): boolean =>
    isPlainPath(folder) && filesIn(repo, folder).includes('index.php');
  const folder = appFolders(repo, 2).find(isRoot);
  return folder
    ? `To serve ${folder}/index.php, put "document_root: ${folder}" in ${applicationYml(repo)}.`
    : `A PHP app needs an index.php in public/ or at its top. To serve its pages without one, put "document_root: FOLDER" in ${applicationYml(repo)}. A script that serves no HTTP is a line in a Procfile: worker: php NAME.php`;
}

function hasOwnProject(repo: string, path: string): boolean {
  const [folder = '', ...rest] = path.split('/');
  return (
    rest.length > 0 &&
    filesIn(repo, folder).some((name) => /^(package\.json|requirements\.txt|pyproject\.toml)$/.test(name))
  );
}

export function subfolderAdvice(repo: string): string | undefined {
  const folders = appFolders(repo, 2).filter(isPlainPath);
  const here = relative(checkoutOf(repo), repo);
  const holds = (folder: string, pattern: RegExp): boolean =>
    filesIn(repo, folder).some((name) => pattern.test(name));
  const found = [
    ...folders.filter((folder) => holds(folder, /^(Procfile|Dockerfile)$/)),
    ...folders.filter((folder) => languagesIn(repo, folder).length > 0),
  ];
  const apps = [...new Set(found)].filter((folder) => !found.some((outer) => folder.startsWith(`${outer}/`)));
  if (apps.length === 0) {
    // Such a folder may be a build's output, which git could not push.
    const sites = [...folders, 'docs'].filter((folder) => holds(folder, /^index\.html$/));
    if (sites.length === 0) return undefined;
    return `There is an index.html in ${sites.slice(0, 5).join(', ')}. To serve one of them as a static site, name it in ${applicationYml(repo)}, as in "document_root: ${sites.find((site) => site !== 'src') ?? sites[0]}".`;
  }
  return `There seems to be an app in ${apps.slice(0, 5).join(', ')}. To deploy that folder: ${rootDirectoryLine(apps.map((app) => join(here, app)))}`;
}

function indexAdvice(repo: string): string | undefined {
  const pages = filesIn(repo, '.').filter((name) => /\.html?$/i.test(name));
  const page = pages.find((name) => /^(index|home|default)\./i.test(name)) ?? pages[0];
  if (page === undefined || pages.includes('index.html')) return undefined;
  return `A static site needs an index.html, in lower case. If ${quoted(page)} is its first page, rename it.`;
}

/** For a project in a language that a cartridge builds, which has nothing for that cartridge to start. */
function languageAdvice(repo: string): string | undefined {
  const found = languagesIn(repo);
  const [first] = found.some(({ language }) => language.name === 'Node') ? [] : found;
  return (
    first?.language.needs &&
    `${quoted(first.file)} shows a ${first.language.name} project. ${first.language.needs}`
  );
}
