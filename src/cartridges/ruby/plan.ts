import { GearError } from '../../base/errors.ts';
import { allHooks, filesIn, textOf } from '../../hooks/find.ts';
import { hasBuildScript, hasPackageJson, withNodeSteps } from '../node/assets.ts';
import { mainCommands, ownCommands } from '../own-commands.ts';
import { type Framework, frameworkPlan } from '../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../plan/plan.ts';
import { planDatabases } from './database.ts';
import { isRackApp } from './detect.ts';
import { type Bundle, readBundle } from './gemfile.ts';
import { hasAssets, isRails, rails } from './rails.ts';
import { sinatra, sinatraFile } from './sinatra.ts';
import { rubyPins } from './versions.ts';

const rack: Framework = {
  name: 'Rack',
  detect: ({ repo }) => filesIn(repo, '.').find((name) => name === 'config.ru'),
  plan: () => ({}),
};

const jekyll: Framework = {
  name: 'Jekyll',
  detect: ({ repo }) =>
    mainCommands(repo) === '' ? filesIn(repo, '.').find((name) => /^_config\.ya?ml$/.test(name)) : undefined,
  plan: () => ({
    build: { value: 'jekyll build', source: 'Gemfile' },
    build_env: { JEKYLL_ENV: 'production' },
    web: { root: '_site', spa: false },
  }),
};

// These flags win over config/puma.rb, whose port and pid file two instances would share.
const PUMA = 'puma -e $RACK_ENV -b tcp://$HOST:$PORT --pidfile "$PIDFILE"';
const SERVERS = ['puma', 'thin', 'unicorn', 'pitchfork', 'falcon', 'passenger', 'iodine', 'webrick'];
/** These run the app's bundler themselves, as a part of assets:precompile. */
const BUNDLING_GEMS = ['jsbundling-rails', 'webpacker', 'shakapacker', 'vite_rails', 'vite_ruby'];

export function planRubyApp(app: PlanInput): PlanPart & { source: string } {
  const { repo } = app;
  const bundle = readBundle(repo);
  const framework = frameworkPlan([rails, sinatra, rack, jekyll], app);
  const [pin] = rubyPins(repo);
  const install = bundle && { value: 'bundle install', source: bundle.gemfile };
  const rackup = framework.env?.RACKUP_FILE ? ' "$RACKUP_FILE"' : '';
  const plan = combine(
    {
      runtime: pin && { value: `Ruby ${pin.wanted}`, source: pin.source },
      install,
      web: isRackApp(repo) ? { command: `${bundle ? 'bundle exec ' : ''}${PUMA}${rackup}` } : undefined,
      notes: bundle && !app.built ? bundleNotes(repo, bundle) : [],
    },
    framework,
    planDatabases(app),
    { notes: migrationNote(repo) },
  );
  if (usesNode(repo)) {
    const steps = withNodeSteps(app, plan);
    plan.install = steps.install;
    if (runsBuildScript(repo)) plan.build = steps.build;
  }
  return {
    ...plan,
    source: bundle?.gemfile ?? sinatraFile(repo) ?? 'config.ru',
    shared_paths: plan.shared_paths?.length ? [...new Set(plan.shared_paths)] : undefined,
    notes: plan.notes?.length ? plan.notes : undefined,
  };
}

/** A package.json that has no build script, outside Rails, is for tools such as a linter. */
export function usesNode(repo: string): boolean {
  return hasBuildScript(repo) || (hasPackageJson(repo) && hasAssets(repo));
}

export function runsBuildScript(repo: string): boolean {
  return !(hasAssets(repo) && BUNDLING_GEMS.some((gem) => readBundle(repo)?.has(gem)));
}

/** Whether the app will be started with a server that its Gemfile does not provide. */
export function lacksPuma(repo: string, bundle: Bundle): boolean {
  const web = ownCommands(repo).get('web');
  if (bundle.has('puma') || !isRackApp(repo)) return false;
  if (web === undefined || /\bpuma\b/.test(web)) return true;
  return /\b(rackup|rails +s(erver)?|ruby)\b/.test(web) && !SERVERS.some((gem) => bundle.has(gem));
}

function bundleNotes(repo: string, bundle: Bundle): string[] {
  const { gemfile, lockFile, lock, leftOut } = bundle;
  if (lacksPuma(repo, bundle) && leftOut.includes('puma'))
    throw new GearError(
      'no_cartridge',
      `${gemfile} lists puma only for development or tests, and those gems are not installed.`,
      'Move it out of that group, or name another server in a Procfile.',
    );
  const notes = [
    lock === '' &&
      `There is no ${lockFile}, so the gems' versions are chosen anew whenever ${gemfile} changes. Run "bundle lock" and commit it.`,
    lacksPuma(repo, bundle) &&
      `${gemfile} has no puma, so this deploy adds it. Run "bundle add puma", or name another server in a Procfile.`,
  ];
  return notes.filter((note) => note !== false);
}

function migrationNote(repo: string): string[] {
  const commands = ownCommands(repo);
  const own = [...commands.values(), ...allHooks(repo, undefined).map(textOf)];
  const hasSchema =
    filesIn(repo, 'db/migrate').some((name) => name.endsWith('.rb')) ||
    filesIn(repo, 'db').some((name) => /(schema\.rb|structure\.sql)$/.test(name));
  if (!hasSchema || commands.has('release') || own.some((text) => /\bdb:\w/.test(text))) return [];
  // db:prepare came with Rails 6.
  const isOld = /^ {4}railties \([0-5]\./m.test(readBundle(repo)?.lock ?? '');
  const task = isRails(repo) && !isOld ? 'rails db:prepare' : 'rake db:migrate';
  return [
    `Migrations are not run. To run them in each deploy, put this line in a Procfile: release: bundle exec ${task}`,
  ];
}
