import type { Framework } from '../../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../../plan/plan.ts';
import { configFile, configText, has, pathSetting, rangeOf } from './project.ts';
import { assetsAt, buildWith, refuse, serverFramework, site, startWith, type Web } from './server.ts';

const STOCK =
  /(?:react-router|remix)-serve [^\s&|;]+|react-router dev|remix (?:vite:)?dev|vite(?: dev| preview)?/;

/** React Router in framework mode is Remix under a new name, and builds the same output. */
export const reactRouter = framework('React Router', '@react-router', 'react-router');
export const remix = framework('Remix', '@remix-run', 'remix');

function framework(name: string, scope: string, program: string): Framework {
  return serverFramework({
    name,
    detect: ({ repo }) =>
      rangeOf(repo, `${scope}/dev`) ? (configFile(repo, program) ?? 'package.json') : undefined,
    plan: (app) => planOf(app, scope, program),
  });
}

function planOf(app: PlanInput, scope: string, program: string): PlanPart {
  const { repo, built } = app;
  const config = configText(repo, program, 'vite');
  const out = pathSetting(config, 'buildDirectory') ?? 'build';
  const base = pathSetting(config, 'base');
  // Remix had a compiler of its own before it took to Vite.
  const classic = program === 'remix' && !configFile(repo, 'vite');
  const entry = classic
    ? 'build/index.js'
    : `${out}/server/${pathSetting(config, 'serverBuildFile') ?? 'index.js'}`;
  const fallback = ['__spa-fallback.html', 'index.html'].find((page) => has(repo, `${out}/client/${page}`));
  const isSite = built ? fallback && !has(repo, `${out}/server`) : /\bssr\s*:\s*false\b/.test(config);
  const serve = `${scope}/serve`;
  const hasServe = rangeOf(repo, serve) !== undefined;

  const web = (stock: string): Web | undefined => {
    if (isSite) return site(`${out}/client`, base, fallback ?? 'index.html');
    if (['@cloudflare/vite-plugin', `${scope}/cloudflare`].some((each) => rangeOf(repo, each)) && !hasServe)
      return refuse(
        app,
        'This app is built for Cloudflare, whose output is no Node server.',
        `Take Cloudflare's plugin out of the Vite configuration, and add ${scope}/node and ${serve} to package.json.`,
      );
    if (built && !has(repo, entry) && !has(repo, /-serve (\S+)/.exec(stock)?.[1] ?? entry))
      return refuse(
        app,
        `The build made neither ${entry} nor a site in ${out}/client/.`,
        'Remove any preset for another platform from the configuration, or name the server in a Procfile.',
      );
    if (!hasServe)
      return refuse(
        app,
        `This app needs a server, and package.json does not list ${serve}.`,
        `Run: npm install ${serve}@${/\d+/.exec(rangeOf(repo, `${scope}/dev`) ?? '')?.[0] ?? 'latest'}`,
      );
    return { command: stock.includes('-serve ') ? stock : `${program}-serve ${entry}` };
  };
  return combine(
    buildWith(repo, program === 'remix' && !classic ? 'remix vite:build' : `${program} build`),
    startWith(repo, STOCK, web),
    classic ? assetsAt(undefined, 'build', 'public/build') : assetsAt(base, 'assets', `${out}/client/assets`),
  );
}
