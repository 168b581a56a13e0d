import type { Environment } from '../../gear/state.ts';
import { debugModeFile } from './flask-debug.ts';

/** A program that serves HTTP and that its makers do not mean for production. */
export interface DevServer {
  /** Matches the command, once wrappers such as `npx` and the program's directory have been taken off. */
  command: RegExp;
  /** Must also match the file that the command's last `.py` or `.js` argument names. */
  source?: RegExp;
  /** Must also find, from that file, the file that turns debug mode on. */
  debugFile?: (repo: string, file: string, env: Environment) => string | undefined;
  /** What to call it, where the command does not say. */
  name?: string;
  /** The command to use in production. */
  instead?: string;
  /** Where the tool's build puts a static site, as globs, in order of preference. */
  sites?: string[];
  /** Set if it answers every page's URL with index.html, as a single-page app needs. */
  spa?: true;
  /** Set if it serves the output of a build, and not the source. */
  preview?: true;
  /** Set if it is only slow or frail, and exposes no debugger. It serves with a notice. */
  tolerated?: true;
}

const SPA = { sites: ['dist', 'build'], spa: true } as const satisfies Partial<DevServer>;
const VITE = { ...SPA, sites: ['dist', 'build', 'dist/client', 'build/client'] };
const NO_OTHER_SERVER = '^(?![^]*\\b(waitress|gunicorn|gevent|eventlet|cheroot|hypercorn|uvicorn)\\b)';
const APP_RUN = '\\b(app|application)\\.run\\(';
const FLASK_RUN = `${NO_OTHER_SERVER}(?=[^]*\\bFlask\\()[^]*${APP_RUN}`;
// A file that calls run() twice chooses between them, and may do so by its environment.
const RUNS_ONCE = `(?=[^]*${APP_RUN})(?![^]*${APP_RUN}[^]*${APP_RUN})`;
const DEBUG_ON = `(${APP_RUN}[^]{0,300}?\\bdebug|(?:\\n|__main__.:\\s+)app\\.debug)\\s*=\\s*True\\b(?! if)`;
const GUNICORN = 'gunicorn app:app';

// File watchers such as nodemon are not listed: the server that they start is the app's own.
const PHP_FPM = 'php-fpm, which a PHP app gets when it has no web command';

export const DEV_SERVERS: DevServer[] = [
  // JavaScript
  {
    command: /^(react-scripts(-ts)?|craco|react-app-rewired|rescripts)( -\S+)* start\b/,
    ...SPA,
    sites: ['build'],
  },
  {
    command: /^node \S*scripts\/start\.js$/,
    source: /react-dev-utils\/WebpackDevServerUtils/,
    name: 'webpack-dev-server',
    ...SPA,
    sites: ['build'],
  },
  { command: /^node \S*build\/dev-server\.js$/, source: /webpack-dev-middleware/, ...SPA },
  { command: /^(vite|rsbuild) preview\b/, ...VITE, preview: true },
  { command: /^(vite|rsbuild)( (dev|serve)\b|(?!.* (build|optimize|inspect)( |$))(?= |$))/, ...VITE },
  {
    command: /^(ng (serve|s|dev)|ionic serve)\b/,
    ...SPA,
    sites: ['dist/*/browser', 'dist/browser', 'dist', 'dist/*', 'www'],
  },
  {
    command: /^nx (serve|dev|run \S+:(serve|dev))(?= |$)/,
    ...SPA,
    sites: ['dist/apps/*/browser', 'dist/apps/*', 'dist/*/browser'],
  },
  { command: /^next( dev\b|$|(?= -))/, instead: 'next start', sites: ['out'] },
  {
    command: /^nux[ti]( dev\b|$|(?= -))/,
    instead: 'node .output/server/index.mjs',
    sites: ['.output/public', 'dist'],
  },
  { command: /^astro dev\b/, instead: 'node dist/server/entry.mjs', sites: ['dist'] },
  {
    command: /^astro preview\b/,
    instead: 'node dist/server/entry.mjs',
    sites: ['dist'],
    preview: true,
    tolerated: true,
  },
  { command: /^gatsby develop\b/, sites: ['public'] },
  { command: /^gridsome develop\b/, sites: ['dist'] },
  {
    command:
      /^(webpack-dev-server|webpack-serve|(webpack(-cli)?|rspack)( .*)? (serve|server|s|dev)(?<!--(mode|env) dev))(?= |$)/,
    ...SPA,
  },
  {
    command: /^(vue-cli-service serve|(umi|max|snowpack) dev|preact watch|ember (serve|server|s))\b/,
    ...SPA,
  },
  { command: /^quasar dev\b/, ...SPA, sites: ['dist/spa', 'dist/pwa'] },
  { command: /^parcel(?! (build|watch|help)\b)(?= |$)/, ...SPA },
  { command: /^docusaurus start\b/, sites: ['build'] },
  {
    command: /^vitepress(?! (build|init|serve|preview)\b)(?= |$)/,
    sites: ['.vitepress/dist', '*/.vitepress/dist'],
  },
  { command: /^vuepress dev\b/, sites: ['.vuepress/dist', '*/.vuepress/dist'] },
  { command: /^eleventy .*--serve\b/, sites: ['_site', 'dist'] },
  { command: /^hexo (server|s)\b/, sites: ['public'] },
  {
    command: /^remix (vite:)?dev\b/,
    instead: 'remix-serve build/server/index.js',
    ...SPA,
    sites: ['build/client'],
  },
  {
    command: /^react-router dev\b/,
    instead: 'react-router-serve build/server/index.js',
    ...SPA,
    sites: ['build/client'],
  },
  { command: /^(svelte-kit|sapper) dev\b/, instead: 'node build', sites: ['build'] },
  { command: /^(vinxi|nitro) dev\b/, instead: 'node .output/server/index.mjs' },
  { command: /^(expo|expo-cli|react-native) start\b/, ...SPA, sites: ['dist', 'web-build'] },
  { command: /^(storybook dev|start-storybook)\b/, sites: ['storybook-static'] },
  { command: /^stencil build .*--serve\b/, ...SPA, sites: ['www'] },
  { command: /^(live-server|lite-server|browser-sync|web-dev-server|wds)(?= |$)/, ...SPA },
  { command: /^strapi (develop|dev)\b/, instead: 'strapi start' },
  { command: /^(wrangler( pages)?|netlify|vercel|keystone|blitz|redwood|rw|medusa) (dev|develop)\b/ },

  // Python
  { command: /^(manage\.py|django(-admin)?) runserver(_plus)?\b/, instead: 'gunicorn PROJECT.wsgi' },
  { command: /^flask( .*)? run\b/, instead: GUNICORN },
  {
    command: /^\S+\.py(?= |$)/,
    source: new RegExp(`${NO_OTHER_SERVER}${RUNS_ONCE}[^]*${DEBUG_ON}`),
    name: 'app.run(debug=True)',
    instead: GUNICORN,
  },
  {
    command: /^\S+\.py(?= |$)/,
    source: new RegExp(NO_OTHER_SERVER),
    debugFile: debugModeFile,
    name: "the framework's own server in debug mode",
    instead: GUNICORN,
  },
  {
    command: /^\S+\.py(?= |$)/,
    source: new RegExp(FLASK_RUN),
    name: "Flask's app.run()",
    instead: GUNICORN,
    tolerated: true,
  },
  {
    command: /^\S+\.py(?= |$)/,
    source: /\buvicorn\.run\([^\n]*\breload\s*=\s*True\b/,
    name: 'uvicorn.run(reload=True)',
    instead: 'uvicorn main:app --host $HOST --port $PORT',
    tolerated: true,
  },
  {
    command: /^(uvicorn|hypercorn|gunicorn|granian) (.* )?--reload(?= |$)/,
    instead: 'the same without --reload',
  },
  { command: /^fastapi dev\b/, instead: 'fastapi run --host $HOST --port $PORT' },
  { command: /^mkdocs serve\b/, sites: ['site'] },
  { command: /^(http\.server|SimpleHTTPServer)\b/, tolerated: true },

  // PHP
  { command: /^php (.* )?-S\b/, name: 'php -S', instead: PHP_FPM },
  {
    command: /^((artisan|spark|yii) serve|(symfony|console) (serve|server:start|server:run)|cake server)\b/,
    instead: PHP_FPM,
  },

  // Ruby
  {
    command: /^(rails (server|s)|puma|rackup|unicorn|thin) (.* )?(-[eE] ?|--env(ironment)?[ =])development\b/,
    instead: 'the same in the production environment',
  },
  { command: /^(shotgun|middleman server)\b/, instead: 'puma' },
  { command: /^jekyll (serve|server|s)\b/, sites: ['_site'] },

  // Others
  { command: /^(hugo (server|serve)|zola serve)\b/, sites: ['public'] },
  { command: /^mdbook serve\b/, sites: ['book'] },
  { command: /^trunk serve\b/, ...SPA },
  { command: /^dotnet watch\b/, instead: 'dotnet APP.dll' },
  { command: /^(mvnw? (.* )?quarkus:dev|gradlew? (.* )?quarkusDev)\b/, instead: 'java -jar quarkus-run.jar' },
];
