import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { filesBelow } from '../../base/walk.ts';
import { allHooks, filesIn, textOf } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';
import { ownCommands } from '../own-commands.ts';
import type { Framework } from '../plan/framework.ts';
import type { PlanInput, PlanPart } from '../plan/plan.ts';
import { codeIn, readBundle } from './gemfile.ts';

const APPLICATION = 'config/application.rb';
const PRODUCTION = 'config/environments/production.rb';
const UPLOADS = {
  carrierwave: 'public/uploads/',
  shrine: 'public/uploads/',
  paperclip: 'public/system/',
  'kt-paperclip': 'public/system/',
};

export const rails: Framework = {
  name: 'Rails',
  detect: ({ repo }) => (isRails(repo) ? APPLICATION : undefined),

  plan(app) {
    const { repo } = app;
    const bundle = readBundle(repo);
    const has = (path: string): boolean => existsSync(join(repo, path));
    const uploads = Object.entries(UPLOADS).flatMap(([gem, path]) => (bundle?.has(gem) ? path : []));
    return {
      ...assets(repo),
      secrets: secrets(repo),
      shared_paths: [...(has('storage') || has('config/storage.yml') ? ['storage/'] : []), ...uploads],
      notes: [httpsNote, credentialsNote, jobsNote, servingNote].flatMap((note) => note(app) ?? []),
    };
  },
};

export function isRails(repo: string): boolean {
  return peek(repo, APPLICATION).includes('Rails::Application');
}

export function hasAssets(repo: string): boolean {
  return (
    isRails(repo) && filesIn(repo, 'app').some((name) => /^(assets|javascript|frontend|packs)$/.test(name))
  );
}

function assets(repo: string): PlanPart {
  if (!hasAssets(repo)) return {};
  return {
    build: { value: 'rake assets:precompile', source: APPLICATION },
    // Webpacker and Vite note in tmp/cache that their output is up to date, so only Sprockets' part of it is kept.
    caches: ['tmp/cache/assets'],
    asset_paths: ['assets', 'packs', 'vite'].map((name) => ({ url: `/${name}`, dir: `public/${name}` })),
    build_env: {
      // Its cache is by path, and the build's path is not the deployment's.
      DISABLE_BOOTSNAP: '1',
      // Webpacker's webpack 4 hashes with MD4, which Node has otherwise turned off.
      ...(peek(repo, 'package.json').includes('"@rails/webpacker"') && {
        NODE_OPTIONS: '--openssl-legacy-provider',
      }),
    },
  };
}

/** Rails prefers SECRET_KEY_BASE to the app's own key, so it is set only where the app has none that it can read. */
function secrets(repo: string): PlanPart['secrets'] {
  const production =
    /^production:\n((?:[ \t].*\n?|\n)*)/m.exec(codeIn(repo, 'config/secrets.yml'))?.[1] ?? '';
  const dotenv = readBundle(repo)?.listed.some((gem) => gem.startsWith('dotenv'))
    ? codeIn(repo, '.env') + codeIn(repo, '.env.production')
    : '';
  const isCommitted =
    hasCommittedMasterKey(repo) ||
    /secret_key_base: *["']?\w/.test(production) ||
    /\b(SECRET_KEY_BASE|RAILS_MASTER_KEY)=["']?\w/.test(dotenv);
  if (isCommitted) return undefined;
  return {
    SECRET_KEY_BASE: { encoding: 'hex', ...(hasCredentials(repo) && { unless: 'RAILS_MASTER_KEY' }) },
  };
}

function hasCredentials(repo: string): boolean {
  return [...filesIn(repo, 'config'), ...filesIn(repo, 'config/credentials')].some((name) =>
    name.endsWith('.yml.enc'),
  );
}

function hasCommittedMasterKey(repo: string): boolean {
  const keys = ['config/master.key', 'config/credentials/production.key'];
  return hasCredentials(repo) && keys.some((name) => existsSync(join(repo, name)));
}

function httpsNote({ repo, isPublic }: PlanInput): string | undefined {
  const code = codeIn(repo, PRODUCTION);
  const set = ['assume_ssl', 'force_ssl'].filter((name) =>
    new RegExp(`config\\.${name} *= *true\\b`).test(code),
  );
  if (set.length === 0 || isPublic) return undefined;
  const effect = set.includes('assume_ssl') ? 'its forms and redirects fail' : 'it only redirects to HTTPS';
  return (
    `${PRODUCTION} sets ${set.join(' and ')}, so the app needs HTTPS: over plain HTTP, ${effect}. ` +
    `Give it a domain with a certificate (gear domains add DOMAIN, on an agent with --https), or set ${set.length > 1 ? 'both' : 'that'} to false. ` +
    'The router redirects to HTTPS by itself wherever a domain has a certificate.'
  );
}

function credentialsNote({ repo, env }: PlanInput): string | undefined {
  if (env.RAILS_MASTER_KEY || !hasCredentials(repo) || hasCommittedMasterKey(repo)) return undefined;
  const files = ['config', 'app']
    .filter((folder) => existsSync(join(repo, folder)))
    .flatMap((folder) => [...filesBelow(repo, folder, /^app\/(assets|javascript|views)$/)]);
  const reader = files.find(
    (file) =>
      /\.(rb|yml)$/.test(file) &&
      /\bapplication\.credentials\b|require_master_key *= *true/.test(codeIn(repo, file)),
  );
  return (
    reader &&
    `${reader} needs the app's credentials, which cannot be read without their key: gear env set RAILS_MASTER_KEY=...`
  );
}

function jobsNote({ repo, env }: PlanInput): string | undefined {
  const commands = [...ownCommands(repo).values(), ...allHooks(repo, undefined).map(textOf)].join('\n');
  const inPuma = /^[ \t]*plugin[ (]+:solid_queue\)?[ \t]*$/m.test(codeIn(repo, 'config/puma.rb'));
  const isRun = inPuma || env.SOLID_QUEUE_IN_PUMA || /bin\/jobs|solid_queue/i.test(commands);
  return !isRun && /queue_adapter *= *:solid_queue\b/.test(codeIn(repo, PRODUCTION))
    ? 'Nothing runs the jobs of Solid Queue. Once its tables exist, add this line to a Procfile: jobs: bundle exec bin/jobs'
    : undefined;
}

function servingNote({ repo }: PlanInput): string[] {
  const code = codeIn(repo, PRODUCTION);
  if (code === '' || readBundle(repo)?.has('rails_12factor')) return [];
  const notes = [
    /(public_file_server\.enabled|serve_static_(files|assets)) *= *false/.test(code) &&
      hasAssets(repo) &&
      !code.includes('asset_host') &&
      `${PRODUCTION} turns off the serving of public/, and nothing else serves the app's assets. Set config.public_file_server.enabled = true.`,
    !/stdout|config\.logger\b/i.test(code + codeIn(repo, APPLICATION)) &&
      `Rails logs to a file that goes with its deployment. For gear logs, put this in ${PRODUCTION}: config.logger = ActiveSupport::Logger.new($stdout)`,
  ];
  return notes.filter((note) => note !== false);
}
