import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { GearError } from '../base/errors.ts';
import { shellWords } from '../hooks/interpreter.ts';
import { findFpm, findWebServer, missingFpm, recordedPhp } from './php/host.ts';
import { apache } from './php/server/apache.ts';
import { caddy } from './php/server/caddy.ts';
import { fpm } from './php/server/fpm.ts';
import { nginx } from './php/server/nginx.ts';
import { parseServerOptions } from './php/server/options.ts';
import { refusedPaths } from './php/server/refused-paths.ts';
import type { Launch, Setup } from './php/server/setup.ts';
import { readSite } from './php/server/site.ts';

// A program that assets/php/gear-php-server runs as the app. It writes the configuration and the start scripts of
// php-fpm and of the web server into the instance's directory, which is its first argument.

const WEB_SERVERS = { nginx, caddy, apache };

try {
  const [run = '', ...args] = process.argv.slice(2);
  configure(run, args, process.env);
} catch (error) {
  if (!(error instanceof GearError)) throw error;
  console.error(`${error.message} ${error.hint}`);
  process.exitCode = 1;
}

function configure(run: string, args: string[], env: NodeJS.ProcessEnv): void {
  const repo = process.cwd();
  const options = parseServerOptions(args);
  const site = readSite(repo, options);
  const version = recordedPhp(env.GEAR_DEPENDENCIES_DIR ?? '')?.version ?? '';
  const fpmProgram = findFpm(version, env.PATH);
  if (!fpmProgram) throw missingFpm(version);
  const server = findWebServer(site, env.PATH);
  const root = resolve(repo, site.root);
  for (const path of [root, run]) refuseOddPath(path);

  // Heroku's includes may use these variables, and are templates if their names end in .php.
  const variables = { DOCUMENT_ROOT: root, HEROKU_APP_DIR: repo };
  const textOf = (file: string | undefined): string | undefined => {
    if (!file?.endsWith('.php')) return file && readFileSync(file, 'utf8');
    return execFileSync('php', [resolve(file)], { env: { ...env, ...variables }, encoding: 'utf8' });
  };
  const setup: Setup = {
    run,
    root,
    site,
    refused: refusedPaths(repo, site),
    env,
    host: env.HOST ?? '127.0.0.1',
    port: Number(env.PORT),
    isRoot: process.geteuid?.() === 0,
    setsAppUrl: env.APP_URL === `http://${env.GEAR_APP_DNS}`,
    included: {
      server: textOf(options.serverInclude),
      fpm: textOf(options.fpmInclude),
      ini: textOf(options.ini),
    },
  };
  for (const folder of ['ini', 'tmp']) mkdirSync(join(run, folder));
  const web = WEB_SERVERS[server.name](server.program, setup);
  write(run, 'php-fpm.sh', fpm(fpmProgram, setup));
  write(run, 'web-server.sh', { ...web, env: { ...variables, ...web.env } });
  writeFileSync(join(run, 'stop-signal'), `${web.stopSignal}\n`);
}

function write(run: string, script: string, { files, argv, env = {} }: Launch): void {
  for (const [name, text] of Object.entries(files)) writeFileSync(join(run, name), text);
  const exports = Object.entries(env).map(([name, value]) => `export ${name}=${shellWords([value])}\n`);
  writeFileSync(join(run, script), `${exports.join('')}exec ${shellWords(argv)}\n`);
}

/** Some of the servers have no way to quote these characters. */
function refuseOddPath(path: string): void {
  const [odd] = /[\p{Cc}"\\${}:*?[\]]/u.exec(path) ?? [];
  if (odd === undefined) return;
  throw new GearError(
    'invalid_config',
    `A web server cannot be given the path ${JSON.stringify(path)}, which has the character ${JSON.stringify(odd)}.`,
    'Rename that folder.',
  );
}
