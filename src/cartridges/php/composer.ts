import { dirname, join, resolve } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { isInside, readIfExists } from '../../base/files.ts';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { Report } from '../../base/progress.ts';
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
  madeLock,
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
/** The second run's report that the packages are in place would read as if they were installed again. */
const NOTHING_DONE =
  /^(Installing dependencies from lock file|Verifying lock file contents .*|Nothing to install, update or remove)\n/gm;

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

  const install = (): Promise<void> => {
    site.place.report({ type: 'step', text: 'Installing dependencies with composer install' });
    return markingVendor(repo, () => composer(site, [...INSTALL, '--no-scripts', '--no-autoloader']));
  };
  return { inputs: await installInputs(site), install };
}

/** Writes the autoloader, and runs the app's scripts. */
export async function finishInstall(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  if (!hasComposerJson(repo) || isVendored(repo) || !composerCommand(site)) return;
  const lock = join(repo, 'composer.lock');
  if (!existsSync(lock) && existsSync(madeLock(repo))) writeFileSync(lock, readFileSync(madeLock(repo)));
  const json = readComposerJson(repo);
  site.place.report({ type: 'step', text: "Writing Composer's autoloader, and running the app's scripts" });
  const report: Report = (event) =>
    site.place.report(
      event.type === 'output' ? { ...event, text: event.text.replace(NOTHING_DONE, '') } : event,
    );
  // With no lock file, an install would ask the network even for an app that needs no package.
  const installs = hasPackages(json) || existsSync(lock);
  const args = installs ? [...INSTALL, '--optimize-autoloader'] : ['dump-autoload', '--no-dev', '--optimize'];
  await markingVendor(repo, () => composer({ ...site, place: { ...site.place, report } }, args));
  // Heroku runs a script named compile after the install.
  for (const name of [...(installs ? [] : ['post-install-cmd']), 'compile'])
    if (name in json.scripts) await composer(site, ['run-script', '--no-dev', name]);
}

/** Runs an install, and then marks vendor/ as a dependency directory and keeps in it any lock file that was made. */
async function markingVendor(repo: string, install: () => Promise<void>): Promise<void> {
  const hadLock = existsSync(join(repo, 'composer.lock'));
  await install();
  mkdirSync(dirname(madeLock(repo)), { recursive: true });
  const mark = join(repo, vendorFolder(repo) ?? 'vendor', DEPENDENCY_MARK);
  if (!existsSync(mark)) writeFileSync(mark, '');
  const made = hadLock ? undefined : readIfExists(join(repo, 'composer.lock'));
  if (made) writeFileSync(madeLock(repo), made);
}

async function installInputs({ paths, place }: BuildSite): Promise<unknown> {
  const { repo, dependencies } = paths;
  // A package from a folder is a link, unless the app has it copied.
  const isCopied = (options: Record<string, unknown>): boolean =>
    options.symlink === false || Boolean(place.env.COMPOSER_MIRROR_PATH_REPOS);
  const local = (readComposerLock(repo)?.packages ?? []).flatMap(({ dist, 'transport-options': options }) =>
    dist && !dist.url.includes('://') && (dist.type !== 'path' || isCopied(options)) ? dist.url : [],
  );
  const contents: unknown[] = [];
  for (const path of [vendorFolder(repo) ?? 'vendor', 'composer.lock', ...PATCHES, ...local].map((name) =>
    resolve(repo, name),
  ))
    if (isInside(paths.checkout, path)) contents.push([path, await hashOfPath(path)]);
  return {
    php: recordedPhp(dependencies)?.version,
    json: Object.entries(readComposerJson(repo)).filter(([field]) => !NOT_FOR_PACKAGES.test(field)),
    contents,
    settings: Object.entries(place.env).filter(([name]) => /^COMPOSER(?!_AUTH)/.test(name)),
  };
}

function composer(site: BuildSite, args: string[]): Promise<void> {
  const place = withNetwork(site.place, []);
  const env = {
    COMPOSER_CACHE_DIR: join(site.tools, 'composer'),
    COMPOSER_NO_INTERACTION: '1',
    // The app's hook_timeout is the limit.
    COMPOSER_PROCESS_TIMEOUT: '0',
    COMPOSER_FUND: '0',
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
