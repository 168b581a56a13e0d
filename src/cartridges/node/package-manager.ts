import { join } from 'node:path';
import valid from 'semver/functions/valid.js';
import intersects from 'semver/ranges/intersects.js';
import minVersion from 'semver/ranges/min-version.js';
import validRange from 'semver/ranges/valid.js';
import { GearError, hasCode } from '../../base/errors.ts';
import { readIfExists } from '../../base/files.ts';
import {
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from '../../base/guarded-fs.ts';
import { isOpenShiftApp } from '../../gear/app-config.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import { readAppFile } from '../../gear/config-file.ts';
import type { Environment } from '../../gear/state.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import type { ArrivalSite, BuildSite } from '../cartridge.ts';
import { installDirectory } from '../monorepo/workspace.ts';
import type { PlanInput } from '../plan/plan.ts';
import { requireOnPath } from '../toolchain/provide.ts';
import { type PackageJson, readPackageJson } from './package-json.ts';
import { withRegistry } from './registry.ts';

export interface PackageManager {
  name: 'npm' | 'pnpm' | 'yarn' | 'bun';
  lockFile: string | undefined;
  /** The version that package.json asks for, or else the major version that writes such a lock file. */
  version: string;
  pinned: boolean;
}

const LOCK_FILES = [
  ['pnpm-lock.yaml', 'pnpm'],
  ['yarn.lock', 'yarn'],
  ['npm-shrinkwrap.json', 'npm'],
  ['package-lock.json', 'npm'],
  ['bun.lock', 'bun'],
  ['bun.lockb', 'bun'],
] as const;

/** The lock file decides the tool, and package.json its version. Bun is a runtime, whose version is chosen as Node's is. */
export function choosePackageManager(app: string, withBun = false): PackageManager {
  const repo = installDirectory(app);
  const json = readPackageJson(repo);
  const [, declared, pinnedVersion] =
    /^(npm|pnpm|yarn)@(\d+\.\d+\.\d+[\w.-]*)/.exec(json.packageManager ?? '') ?? [];
  const namesBun = /^bun(@|$)/.test(json.packageManager ?? '');
  const preferred = declared ?? (namesBun ? 'bun' : json.devEngines.packageManager[0]?.name);
  const present = LOCK_FILES.filter(
    ([file, owner]) => (withBun || owner !== 'bun') && existsSync(join(repo, file)),
  );
  const isPnpmWorkspace = repo !== app && existsSync(join(repo, 'pnpm-workspace.yaml'));
  const unlocked =
    withBun && (preferred ? preferred === 'bun' : isBunProject(repo, json))
      ? 'bun'
      : isPnpmWorkspace
        ? 'pnpm'
        : 'npm';
  const [lockFile, name = unlocked] = present.find(([, owner]) => owner === preferred) ?? present[0] ?? [];
  if (name === 'bun') return { name, lockFile, version: '1', pinned: false };
  if (name === declared && pinnedVersion) return { name, lockFile, version: pinnedVersion, pinned: true };

  const head =
    name === 'npm' || !lockFile ? '' : (readIfExists(join(repo, lockFile))?.toString('utf8', 0, 1000) ?? '');
  const range = json.devEngines.packageManager.find((engine) => engine.name === name)?.version;
  // pnpm 11 and later record in the lock file which of their versions the range stands for.
  const recorded =
    /packageManagerDependencies:\s+'?(?:@pnpm\/exe|pnpm)'?:\s+specifier: .*\s+version: (\S+)/.exec(head)?.[1];
  const exact = valid(recorded) ?? valid(range);
  if (exact) return { name, lockFile, version: exact, pinned: true };
  const usual = majorVersionFor(name, head);
  const lowest =
    name !== 'npm' && range && validRange(range) && !intersects(range, usual) && minVersion(range);
  return { name, lockFile, version: lowest ? String(lowest.major) : usual, pinned: Boolean(lowest) };
}

/** A legacy app with Bun's files has been installed by npm, and stays so while it keeps the host's runtimes. */
export function mayUseBun({ legacy, hostRuntimes }: Pick<PlanInput, 'legacy' | 'hostRuntimes'>): boolean {
  return !(legacy && hostRuntimes);
}

/** The package manager of a build that installs in `directory`. */
export function managerOf({ gear, plan, paths }: BuildSite, directory = paths.repo): PackageManager {
  const app = { legacy: plan.legacy === true, hostRuntimes: gear.state.settings.runtimes === 'host' };
  return choosePackageManager(directory, mayUseBun(app));
}

/** The signs of Bun in a project that has no lock file. */
function isBunProject(repo: string, { engines, devEngines, devDependencies, scripts }: PackageJson): boolean {
  return (
    engines.bun !== undefined ||
    devEngines.runtime[0]?.name === 'bun' ||
    (!scripts.start && '@types/bun' in devDependencies) ||
    /^(\w+=\S* +)*bun /.test(scripts.start ?? scripts.dev ?? '') ||
    ['.bun-version', 'bunfig.toml'].some((name) => existsSync(join(repo, name)))
  );
}

/** The major version that writes a lock file which begins so. */
function majorVersionFor(name: PackageManager['name'], head: string): string {
  if (name !== 'yarn')
    return { 5: '7', 6: '8' }[/^lockfileVersion: ['"]?(\d)/m.exec(head)?.[1] ?? ''] ?? '10';
  if (!head.includes('__metadata:')) return '1';
  return /__metadata:\s+version: [56]\s/.test(head) ? '3' : '4';
}

/** What the package manager must be told whenever it runs in a deployment, since scripts call it too. */
export function managerEnvironment(manager: PackageManager, repo: string): Environment {
  // pnpm 11 and later would find that the deployment has moved since its install, and install again inside it.
  if (manager.name === 'pnpm') return { pnpm_config_verify_deps_before_run: 'false' };
  if (!isModernYarn(manager)) return {};
  return {
    YARN_NODE_LINKER: 'node-modules',
    YARN_INSTALL_STATE_PATH: join(repo, 'node_modules/.install-state.gz'),
  };
}

export function toolsPath({ name, version }: PackageManager, tools: string): string {
  return join(tools, `${name}@${version}`, 'node_modules/.bin');
}

/** Installs the package manager for the gear, unless the host has it and the app asks for no particular version. */
export async function providePackageManager(manager: PackageManager, site: ArrivalSite): Promise<void> {
  const { name, version, pinned } = manager;
  if (name === 'bun') return requireOnPath(name, site.place);
  if (existsSync(toolsPath(manager, site.tools))) return;
  if (!pinned && !isModernYarn(manager) && (name === 'npm' || findOnPath(name, site.place.env.PATH))) return;
  try {
    await installPackageManager(manager, site);
  } catch (error) {
    if (!hasCode(error, 'build_failed')) throw error;
    if (name !== 'npm') {
      throw new GearError(
        'build_failed',
        `${name} ${version} could not be installed, for the reason above.`,
        `If it needs a newer Node, ask for one in package.json's "engines" with \`gear config runtimes auto\`, or name another version of ${name} in package.json's "packageManager".`,
      );
    }
    const text = `npm ${version} could not be installed, for the reason above, so the host's npm is used.`;
    site.place.report({ type: 'notice', text });
  }
}

async function installPackageManager(manager: PackageManager, { tools, place }: ArrivalSite): Promise<void> {
  const { name, version } = manager;
  place.report({ type: 'step', text: `Installing ${name} ${version}` });
  const partial = join(tools, 'partial');
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  const argv = [
    'npm',
    'install',
    '--prefix',
    partial,
    '--no-audit',
    '--no-fund',
    '--ignore-scripts',
    // One that does not support the app's Node would crash later, with no word of the cause.
    '--engine-strict',
    `${isModernYarn(manager) ? '@yarnpkg/cli-dist' : name}@${version}`,
  ];
  await runStep(`Installing ${name}`, argv, withRegistry(place), 'build_failed');
  renameSync(partial, join(tools, `${name}@${version}`));
}

export async function install(manager: PackageManager, repo: string, place: Workplace): Promise<void> {
  const argv = installCommand(manager, repo);
  const name = argv.slice(0, 2).join(' ');
  place.report({ type: 'step', text: `Installing dependencies with ${name}` });
  const run = (): Promise<void> => runStep(name, argv, place, 'build_failed');
  await (manager.lockFile === 'npm-shrinkwrap.json' ? withShrinkwrapAsLock(repo, run) : run());
  const listed = listedModules(repo);
  if (listed.length > 0)
    await runStep(
      'Installing deplist.txt',
      ['npm', 'install', '--no-save', '--', ...listed],
      place,
      'build_failed',
    );
}

/** npm 12 reads only package-lock.json, which has the same format. Earlier versions prefer the shrinkwrap. */
async function withShrinkwrapAsLock(repo: string, run: () => Promise<void>): Promise<void> {
  const lock = join(repo, 'package-lock.json');
  const [shrinkwrap, own] = [readFileSync(join(repo, 'npm-shrinkwrap.json')), readIfExists(lock)];
  writeFileSync(lock, shrinkwrap);
  await run();
  if (own) writeFileSync(lock, own);
  else rmSync(lock, { force: true });
}

/** For the install, and for the app's own install scripts. */
export function installPlace({ name, version }: PackageManager, place: Workplace): Workplace {
  // Under NODE_ENV=production, package managers leave out devDependencies, which builds need.
  const { NODE_ENV: _, ...env } = withRegistry(place).env;
  const settings = {
    CI: 'true',
    npm_config_user_agent: `${name}/${version}`,
  };
  return { ...place, env: { ...settings, ...env } };
}

export function installCommand(manager: PackageManager, repo: string): string[] {
  if (manager.name === 'pnpm') {
    // No hard links into pnpm's own store, and no absolute paths in its launchers.
    const relocatable = ['--package-import-method=clone-or-copy', '--config.extend-node-path=false'];
    // pnpm would otherwise install a workspace above the app, though the app is no member of it.
    const apart = findUpwards(repo, 'pnpm-workspace.yaml')?.startsWith('..') ? ['--ignore-workspace'] : [];
    return ['pnpm', 'install', ...(manager.lockFile ? ['--frozen-lockfile'] : []), ...relocatable, ...apart];
  }
  // Hard links would share the files of Bun's cache with the deployment.
  if (manager.name === 'bun')
    return ['bun', 'install', manager.lockFile ? '--frozen-lockfile' : '--no-save', '--backend=copyfile'];
  if (manager.name === 'yarn') {
    return [
      'yarn',
      'install',
      ...(isModernYarn(manager) ? ['--immutable'] : ['--frozen-lockfile', '--non-interactive']),
    ];
  }
  const quiet = ['--no-audit', '--no-fund'];
  // `npm ci` would delete modules that are committed to the repository.
  if (manager.lockFile && !existsSync(join(repo, 'node_modules'))) return ['npm', 'ci', ...quiet];
  return ['npm', 'install', '--no-save', ...quiet];
}

/** Yarn 2 and later, which have little in common with Yarn 1. */
export function isModernYarn({ name, version }: PackageManager): boolean {
  return name === 'yarn' && Number.parseInt(version, 10) > 1;
}

/** OpenShift v2 apps may name modules in deplist.txt. */
export function listedModules(repo: string): string[] {
  const lines = (isOpenShiftApp(repo) && readAppFile(repo, 'deplist.txt')) || '';
  return lines.replace(/#.*/g, '').split(/\s+/).filter(Boolean);
}
