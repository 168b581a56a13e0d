import { join, resolve } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { isInside, readIfExists } from '../../base/files.ts';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from '../../base/guarded-fs.ts';
import { DEPENDENCY_MARK } from '../../content/dependencies.ts';
import { hashOfPath } from '../../content/scan.ts';
import { runStep } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import { peek } from '../advice/read.ts';
import type { BuildSite } from '../cartridge.ts';
import { withNetwork } from '../network.ts';
import {
  hasComposerJson,
  hasPackages,
  isVendored,
  readComposerJson,
  readComposerLock,
  vendorFolder,
} from './composer-json.ts';
import { recordedPhp } from './host.ts';

// Composer runs twice. The first run only fetches the packages, and its result is cached. The second runs on every push
// and finds them in place: it writes the autoloader and runs the app's scripts, which both depend on the app's code.

const INSTALL = ['install', '--no-dev', '--no-progress'];
const NOT_FOR_PACKAGES = /^(scripts.*|autoload.*|description|keywords|authors|license|homepage)$/;
const PATCHES = ['patches', 'composer.patches.json', 'patches.lock.json'];
/** Where the cache keeps the lock file that Composer made for an app that has none. */
const MADE_LOCK = 'composer/made.lock';

export function requireComposer(site: BuildSite): void {
  const { repo } = site.paths;
  const json = readComposerJson(repo);
  const isNeeded = hasPackages(json) || Object.keys(json.autoload).length > 0;
  if (!isNeeded || isVendored(repo) || composerCommand(site)) return;
  throw new GearError(
    'runtime_unavailable',
    'The app has a composer.json, and this host has no composer.',
    'Install Composer 2. On Debian or Ubuntu: apt install composer',
  );
}

/** What to give to `site.dependencies`. There are no `inputs` where there is nothing to cache. */
export async function composerInstall(
  site: BuildSite,
): Promise<{ inputs: unknown; install: () => Promise<void> }> {
  const { repo } = site.paths;
  const json = readComposerJson(repo);
  // A script for each package's install would never run if the packages were in place already.
  const watchesPackages = ['pre-package-install', 'post-package-install'].some(
    (name) => name in json.scripts,
  );
  if (!hasPackages(json) || isVendored(repo) || watchesPackages)
    return { inputs: undefined, install: async () => {} };

  const vendor = join(repo, vendorFolder(repo) ?? 'vendor');
  const install = async (): Promise<void> => {
    const hadLock = existsSync(join(repo, 'composer.lock'));
    site.place.report({ type: 'step', text: 'Installing dependencies with composer install' });
    await composer(site, [...INSTALL, '--no-scripts', '--no-autoloader']);
    mkdirSync(join(vendor, 'composer'), { recursive: true });
    writeFileSync(join(vendor, DEPENDENCY_MARK), '');
    const made = hadLock ? undefined : readIfExists(join(repo, 'composer.lock'));
    if (made) writeFileSync(join(vendor, MADE_LOCK), made);
  };
  return { inputs: await installInputs(site, vendor), install };
}

/** Writes the autoloader, and runs the app's scripts. */
export async function finishInstall(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  if (!hasComposerJson(repo) || isVendored(repo) || !composerCommand(site)) return;
  const [lock, made] = [join(repo, 'composer.lock'), join(repo, vendorFolder(repo) ?? 'vendor', MADE_LOCK)];
  if (!existsSync(lock) && existsSync(made)) writeFileSync(lock, readFileSync(made));
  const json = readComposerJson(repo);
  site.place.report({ type: 'step', text: "Writing Composer's autoloader, and running the app's scripts" });
  // With no lock file, Composer would ask the network even for an app that needs no package.
  const isOffline = !hasPackages(json) && !existsSync(lock);
  await composer(
    site,
    [...INSTALL, '--optimize-autoloader'],
    isOffline ? { COMPOSER_DISABLE_NETWORK: '1' } : {},
  );
  // Heroku runs this script after the install.
  if ('compile' in json.scripts) await composer(site, ['run-script', '--no-dev', 'compile']);
}

async function installInputs({ paths, place }: BuildSite, vendor: string): Promise<unknown> {
  const { repo, dependencies } = paths;
  // A package from a folder is a link, unless the app has it copied.
  const isCopied = (options: Record<string, unknown>): boolean =>
    options.symlink === false || Boolean(place.env.COMPOSER_MIRROR_PATH_REPOS);
  const local = (readComposerLock(repo)?.packages ?? []).flatMap(({ dist, 'transport-options': options }) =>
    dist && !dist.url.includes('://') && (dist.type !== 'path' || isCopied(options)) ? dist.url : [],
  );
  const contents: unknown[] = [];
  for (const path of [vendor, 'composer.lock', ...PATCHES, ...local].map((name) => resolve(repo, name)))
    if (isInside(paths.checkout, path)) contents.push([path, await hashOfPath(path)]);
  return {
    php: recordedPhp(dependencies)?.version,
    json: Object.entries(readComposerJson(repo)).filter(([field]) => !NOT_FOR_PACKAGES.test(field)),
    contents,
    settings: Object.entries(place.env).filter(([name]) => /^COMPOSER(?!_AUTH)/.test(name)),
  };
}

function composer(site: BuildSite, args: string[], settings: Record<string, string> = {}): Promise<void> {
  const place = withNetwork(site.place, []);
  const env = {
    COMPOSER_CACHE_DIR: join(site.tools, 'composer'),
    COMPOSER_NO_INTERACTION: '1',
    // The app's hook_timeout is the limit.
    COMPOSER_PROCESS_TIMEOUT: '0',
    COMPOSER_FUND: '0',
    ...settings,
    ...place.env,
  };
  const argv = [...(composerCommand(site) ?? ['composer']), ...args];
  return runStep(`composer ${args[0]}`, argv, { ...place, env }, 'build_failed');
}

/** Debian's composer names the default PHP in its first line, so it is given to the app's own. */
function composerCommand({ paths, place }: BuildSite): string[] | undefined {
  const program = findOnPath('composer', place.env.PATH);
  if (program) return /^#!.*\bphp/.test(peek('/', program)) ? ['php', program] : [program];
  return existsSync(join(paths.repo, 'composer.phar')) ? ['php', 'composer.phar'] : undefined;
}
