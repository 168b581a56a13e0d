import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { readAppConfig } from '../../gear/app-config.ts';
import { filesIn, hooksFolder } from '../../hooks/find.ts';
import { readPackageJson } from '../node/package-json.ts';
import { readProcfile } from '../procfile.ts';
import { documentRoot } from '../static/root.ts';
import { serverSource } from '../static/server-source.ts';
import { servedRoot } from '../static.ts';
import { applicationYml, howToStart } from './how-to-start.ts';
import { peek } from './read.ts';

const ANY_START =
  'Add there a Procfile, a package.json with a "start" script (or a "main" that exists, or a server.js), ' +
  'an app.py or wsgi.py, an index.html, or a Dockerfile.';

/** The error for an app that has no process to start. */
export function nothingToRun(repo: string): GearError {
  const refuse = (cause: string, hint: string): GearError =>
    new GearError('no_cartridge', `Nothing here says how to start the app. ${cause}`, hint);
  const { processes, document_root: chosen } = readAppConfig(repo);
  if (processes.web?.count === 0)
    return refuse(
      'application.yml gives web a count of 0, and no worker runs.',
      'Remove that count, or add a worker.',
    );

  const top = filesIn(repo, '.');
  const root = documentRoot(repo);
  if (chosen && !root)
    return refuse(
      `The document_root of application.yml, ${quoted(chosen)}, has no index.html.`,
      'Name the folder that holds the site once it is built, from the top of the repository.',
    );
  const asSite =
    root && (serverAtRisk(repo, root) ? undefined : `If this is a static site: ${publishAnyway(repo)}`);
  const advice = howToStart(repo) ?? asSite;
  if (top.some((name) => /^procfile(\.txt)?$/i.test(name))) {
    const names = [...readProcfile(repo).keys()];
    const others =
      names.length > 0 ? `, and ${names.join(', ')} ${names.length > 1 ? 'are' : 'is'} not kept running` : '';
    const worker = names.find((name) => name !== 'release');
    const count = worker
      ? ` To keep ${worker} running, put "processes: { ${worker}: 1 }" in ${applicationYml(repo)}.`
      : '';
    return refuse(
      `Its Procfile has no "web:" line${others}.`,
      advice ?? `Add the line "web: COMMAND", with a server that listens on $PORT.${count}`,
    );
  }
  const listing = `At its top it has ${top.slice(0, 8).map(quoted).join(', ') || 'nothing'}${top.length > 8 ? ' and more' : ''}.`;
  return refuse(listing, advice ?? (top.includes('package.json') ? startScriptAdvice(repo) : ANY_START));
}

/** Throws if `argv` would publish as files a repository that holds a server, unless the app asks for just that. */
export function refuseToPublishServer(repo: string, argv: string[]): void {
  const root = servedRoot(argv);
  const file = root && readAppConfig(repo).cartridge !== 'static' && serverAtRisk(repo, root);
  if (!file) return;
  const what = root === '.' ? 'the whole repository' : `${root}/`;
  throw new GearError(
    'no_cartridge',
    `${quoted(file)} is the source of a server, and nothing here says how to start it. The app is not taken for a static site, which would publish ${what} as plain files.`,
    `${howToStart(repo) ?? 'Start the server from a "web:" line in a Procfile, or remove it.'}\nTo publish the files all the same, with any source among them, ${publishAnyway(repo)}`,
  );
}

function serverAtRisk(repo: string, root: string): string | undefined {
  for (const file of serverSource(repo, root)) {
    // Angular's template keeps this file in an app that is built as a static site.
    const isLeftOver =
      root !== '.' && /^(?:.*src\/)?server\.ts$/.test(file) && peek(repo, file).includes('@angular/ssr');
    if (!isLeftOver) return file;
  }
  return undefined;
}

function publishAnyway(repo: string): string {
  const build = readPackageJson(repo).scripts.build
    ? `, and "npm install && npm run build" in ${hooksFolder(repo)}/build`
    : '';
  return `put "cartridge: static" in ${applicationYml(repo)}${build}.`;
}

function startScriptAdvice(repo: string): string {
  const { main, scripts } = readPackageJson(repo);
  const missing = main ? `The "main" of package.json, ${quoted(main)}, does not exist. ` : '';
  const site = scripts.build
    ? ' For a static site, have the "build" script write an index.html to dist/.'
    : '';
  return `${missing}Give package.json a "start" script that runs the server.${site}`;
}
