import { join } from 'node:path';
import { assetPath } from '../../base/assets.ts';
import { GearError } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { Report } from '../../base/progress.ts';
import { readAppFile } from '../../gear/config-file.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { filesIn } from '../../hooks/find.ts';
import { runQuietly, runStep, type Workplace } from '../../supervise/command.ts';
import type { BuildSite } from '../cartridge.ts';
import { withNetwork } from '../network.ts';
import { textIn } from '../pins/files.ts';
import { type Bundle, locksPlatform, withoutSection } from './gemfile.ts';
import { lacksPuma } from './plan.ts';
import { rubyPins } from './versions.ts';

/** An install, in the form that `BuildSite.dependencies` takes, and what to do once its result is in place. */
export interface GemInstall {
  inputs: unknown;
  install(): Promise<void>;
  finish(): void;
}

const OUR_SETTINGS =
  /^BUNDLE_(PATH|PATH__SYSTEM|DISABLE_SHARED_GEMS|DEPLOYMENT|FROZEN|WITHOUT|BIN|CLEAN):.*\n?/gm;
const HOST_GEMS =
  'require "digest"; puts Digest::SHA256.hexdigest([RUBY_DESCRIPTION, *Gem::Specification.stubs.map(&:full_name).sort].join(" "))';
const NOT_FOUND = /Could not (find|fetch|reach|download)|can no longer be found/;
const HINTS: [RegExp, string][] = [
  [
    /Failed to build gem native extension/,
    'A gem has to be compiled. The host needs a compiler and the headers of Ruby and of the libraries that the output names, such as: apt install build-essential ruby-dev libyaml-dev libpq-dev',
  ],
  [
    /(deployment|frozen) mode/,
    'The lock file does not match the Gemfile. Run "bundle install", and commit both.',
  ],
];

export function gemHome({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'gems');
}

export async function planGemInstall(site: BuildSite, bundle: Bundle): Promise<GemInstall> {
  const { paths, place } = site;
  const { repo } = paths;
  const { text, lock } = edited(repo, bundle);
  const lacksPlatform = lock !== '' && !locksPlatform(lock, process.arch);
  if (lacksPlatform)
    place.report({
      type: 'notice',
      text: `${bundle.lockFile} has no platform for this host, so this deploy adds it. Run "bundle lock --add-platform x86_64-linux aarch64-linux" and commit the result.`,
    });
  const frozen = lock !== '' && !lacksPlatform && !lacksPuma(repo, bundle);
  const without =
    place.env.BUNDLE_WITHOUT ??
    ['development', 'test'].filter((group) => group !== place.env.RAILS_ENV).join(':');
  const ownSettings = textIn(repo, '.bundle/config')
    .replace(/^---\n?/, '')
    .replace(OUR_SETTINGS, '');
  // The app's file has the last word with Bundler, so these go there. With path.system, it installs into GEM_HOME.
  const configure = (isFrozen: boolean): void => {
    const settings = {
      PATH__SYSTEM: 'true',
      DEPLOYMENT: 'false',
      FROZEN: String(isFrozen),
      WITHOUT: without,
    };
    const lines = Object.entries(settings).map(
      ([name, value]) => `BUNDLE_${name}: ${JSON.stringify(value)}\n`,
    );
    mkdirSync(join(repo, '.bundle'), { recursive: true });
    replace(join(repo, '.bundle/config'), `---\n${lines.join('')}${ownSettings}`);
  };
  const [lockPath, keptLock] = [join(repo, bundle.lockFile), join(gemHome(paths), 'Gemfile.lock')];
  const writeLock = (contents: string): void =>
    contents ? replace(lockPath, contents) : rmSync(lockPath, { force: true });
  replace(join(repo, bundle.gemfile), text);

  const host = await runQuietly(
    { ...place, argv: ['ruby', '-e', HOST_GEMS] },
    { signal: place.signal, timeoutMs: 60_000 },
  );
  const settings = Object.entries(place.env).filter(([name]) => name.startsWith('BUNDLE_'));
  return {
    inputs: { text, lock, without, ownSettings, settings, host: host.output, local: localInputs(repo, text) },
    async install() {
      configure(frozen);
      // With no network, Bundler must not look for the version of itself that the lock file names.
      await installGems(site, (offline) => writeLock(offline ? withoutSection(lock, 'BUNDLED WITH') : lock));
      const writeCommands = ['ruby', '-rbundler/setup', assetPath('ruby/write_commands.rb')];
      await runStep('Loading the gems', writeCommands, place, 'build_failed');
      rmSync(join(gemHome(paths), 'cache'), { recursive: true, force: true });
      replace(keptLock, readFileSync(lockPath, 'utf8'));
    },
    finish() {
      configure(true);
      writeLock(readFileSync(keptLock, 'utf8'));
    },
  };
}

/** The deployment's own copies of the Gemfile and its lock file. */
function edited(repo: string, bundle: Bundle): { text: string; lock: string } {
  // A file that is no text is refused here, where detection took it for empty.
  let [text = '', lock = ''] = [bundle.gemfile, bundle.lockFile].map((name) => readAppFile(repo, name));
  // The version has been checked already. Bundler would refuse another patch release.
  if (rubyPins(repo).length > 0) {
    text = text.replace(
      /^[ \t]*ruby[ (](?!.*\bengine\b)/m,
      'def ruby(*) end # Gearshift checks the version.\n$&',
    );
    lock = withoutSection(lock, 'RUBY VERSION');
  }
  // Bundler would switch to that old version of itself, which does not run on a current Ruby.
  if (/^BUNDLED WITH\n +(1\.|2\.[0-2]\.)/m.test(lock)) lock = withoutSection(lock, 'BUNDLED WITH');
  if (lacksPuma(repo, bundle))
    text += `\n${/^\s*source\b/m.test(text) ? '' : "source 'https://rubygems.org'\n"}gem 'puma', require: false\n`;
  return { text, lock };
}

/**
 * Installs from the first of these that is enough: vendor/cache, the host's own gems, the gem servers, and the last two
 * together. So a deployment depends on the host's gems only where it needs no server, or could not do without them.
 */
async function installGems(site: BuildSite, beforeTry: (offline: boolean) => void): Promise<void> {
  const { paths, gear } = site;
  const home = gemHome(paths);
  const mirrors = Object.keys(process.env).filter((name) => name.startsWith('BUNDLE_MIRROR__'));
  const network = withNetwork(
    site.place,
    mirrors.map((name) => name.toLowerCase()),
  );
  const env = {
    BUNDLE_SILENCE_ROOT_WARNING: '1',
    BUNDLE_USER_CACHE: join(gear.paths.toolCaches, 'bundler'),
    ...network.env,
  };
  const alone = { ...env, GEM_PATH: home };
  const argv = ['bundle', 'install', '--no-cache'];
  const step = (text: string): void => network.report({ type: 'step', text });
  const worksOffline = async (variables: Workplace['env']): Promise<boolean> => {
    beforeTry(true);
    const command = { argv: [...argv, '--local'], cwd: network.cwd, env: variables };
    const { status } = await runQuietly(command, {
      signal: network.signal,
      timeoutMs: network.timeoutSeconds * 1000,
    });
    return status === 0;
  };
  mkdirSync(home, { recursive: true });
  step('Installing dependencies with Bundler');
  if (existsSync(join(paths.repo, 'vendor/cache')) && (await worksOffline(alone)))
    return step('The gems came from vendor/cache');
  if (await worksOffline(env))
    return step("The host has the app's gems, so the deployment uses those and downloads none");

  let output = '';
  const report: Report = (event) => {
    if (event.type === 'output') output = (output + event.text).slice(-65_536);
    network.report(event);
  };
  const download = (variables: Workplace['env']): Promise<void> => {
    beforeTry(false);
    return runStep('bundle install', argv, { ...network, env: variables, report }, 'build_failed');
  };
  try {
    await download(alone).catch((error: unknown) => {
      if (!(error instanceof GearError) || !NOT_FOUND.test(output)) throw error;
      step("Trying again, with the host's gems for those that cannot be downloaded");
      return download(env);
    });
  } catch (error) {
    if (error instanceof GearError) error.hint = HINTS.find(([sign]) => sign.test(output))?.[1] ?? error.hint;
    throw error;
  }
}

/** What the Gemfile reads from the repository: other Gemfiles, the specifications of path gems, and vendor/cache. */
function localInputs(repo: string, text: string): unknown {
  const named = (pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, path = '']) => path);
  const gemspecs = ['.', ...named(/\bpath(?::| *=>)?[ (]*["']([^"'\n]+)["']/g)].flatMap((folder) =>
    filesIn(repo, folder)
      .filter((name) => name.endsWith('.gemspec'))
      .map((name) => join(folder, name)),
  );
  const files = [...gemspecs, ...named(/\beval_gemfile[ (]+["']([^"'\n]+)["']/g)];
  return [files.map((name) => textIn(repo, name)), filesIn(repo, 'vendor/cache')];
}

function replace(path: string, text: string): void {
  if (readIfExists(path)?.equals(Buffer.from(text))) return;
  rmSync(path, { force: true });
  writeFileSync(path, text);
}
