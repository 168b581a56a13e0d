import { join } from 'node:path';
import { readIfExists } from '../../base/files.ts';
import { existsSync, mkdirSync, renameSync, rmSync } from '../../base/guarded-fs.ts';
import { isOpenShiftApp } from '../../gear/app-config.ts';
import { readAppFile } from '../../gear/config-file.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import { findOnPath } from '../../supervise/path.ts';
import type { ArrivalSite } from '../cartridge.ts';
import { withNetwork } from '../network.ts';
import { readPackageJson } from './package-json.ts';

export interface PackageManager {
  name: 'npm' | 'pnpm' | 'yarn';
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
] as const;

const NETWORK_SETTINGS = ['npm_config_registry', 'npm_config_cache', 'npm_config_prefer_offline'];

export function choosePackageManager(repo: string): PackageManager {
  const [, declared, pinnedVersion] =
    /^(npm|pnpm|yarn)@(\d+\.\d+\.\d+[\w.-]*)/.exec(readPackageJson(repo).packageManager ?? '') ?? [];
  const present = LOCK_FILES.filter(([file]) => existsSync(join(repo, file)));
  const [lockFile, name = 'npm'] = present.find(([, owner]) => owner === declared) ?? present[0] ?? [];
  if (name === declared && pinnedVersion) return { name, lockFile, version: pinnedVersion, pinned: true };
  const head =
    name === 'npm' ? '' : (readIfExists(join(repo, lockFile ?? ''))?.toString('utf8', 0, 1000) ?? '');
  if (name === 'yarn')
    return { name, lockFile, version: head.includes('__metadata:') ? '4' : '1', pinned: false };
  const format = /^lockfileVersion: ['"]?(\d)/m.exec(head)?.[1];
  return { name, lockFile, version: { 5: '7', 6: '8' }[format ?? ''] ?? '10', pinned: false };
}

export function toolsPath({ name, version }: PackageManager, tools: string): string {
  return join(tools, `${name}@${version}`, 'node_modules/.bin');
}

/** Installs pnpm or yarn for the gear, unless the host has one and the app asks for no particular version. */
export async function providePackageManager(
  manager: PackageManager,
  { tools, place }: ArrivalSite,
): Promise<void> {
  const { name, version, pinned } = manager;
  const berry = name === 'yarn' && !isClassicYarn(manager);
  if (name === 'npm' || existsSync(toolsPath(manager, tools))) return;
  if (!pinned && !berry && findOnPath(name, place.env.PATH)) return;
  place.report({ type: 'step', text: `Installing ${name} ${version}` });
  const partial = join(tools, 'partial');
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  const specifier = `${berry ? '@yarnpkg/cli-dist' : name}@${version}`;
  const argv = [
    'npm',
    'install',
    '--prefix',
    partial,
    '--no-audit',
    '--no-fund',
    '--ignore-scripts',
    specifier,
  ];
  await runStep(`Installing ${name}`, argv, withNetwork(place, NETWORK_SETTINGS), 'build_failed');
  renameSync(partial, join(tools, `${name}@${version}`));
}

export async function install(manager: PackageManager, repo: string, place: Workplace): Promise<void> {
  const argv = installCommand(manager, repo);
  const name = argv.slice(0, 2).join(' ');
  place.report({ type: 'step', text: `Installing dependencies with ${name}` });
  await runStep(name, argv, place, 'build_failed');
  const listed = listedModules(repo);
  if (listed.length > 0)
    await runStep(
      'Installing deplist.txt',
      ['npm', 'install', '--no-save', '--', ...listed],
      place,
      'build_failed',
    );
}

/** For the install, and for the app's own install scripts. */
export function installPlace({ name, version }: PackageManager, place: Workplace): Workplace {
  // Under NODE_ENV=production, package managers leave out devDependencies, which builds need.
  const { NODE_ENV: _, ...env } = withNetwork(place, NETWORK_SETTINGS).env;
  const settings = {
    CI: 'true',
    npm_config_user_agent: `${name}/${version}`,
    YARN_NODE_LINKER: 'node-modules',
    YARN_INSTALL_STATE_PATH: 'node_modules/.install-state.gz',
  };
  return { ...place, env: { ...settings, ...env } };
}

function installCommand(manager: PackageManager, repo: string): string[] {
  if (manager.name === 'pnpm') {
    // No hard links into pnpm's own store, and no absolute paths in its launchers.
    const relocatable = ['--package-import-method=clone-or-copy', '--config.extend-node-path=false'];
    return ['pnpm', 'install', '--frozen-lockfile', ...relocatable];
  }
  if (manager.name === 'yarn') {
    return [
      'yarn',
      'install',
      ...(isClassicYarn(manager) ? ['--frozen-lockfile', '--non-interactive'] : ['--immutable']),
    ];
  }
  const quiet = ['--no-audit', '--no-fund'];
  // `npm ci` would delete modules that are committed to the repository.
  if (manager.lockFile && !existsSync(join(repo, 'node_modules'))) return ['npm', 'ci', ...quiet];
  return ['npm', 'install', '--no-save', ...quiet];
}

function isClassicYarn({ version }: PackageManager): boolean {
  return Number.parseInt(version, 10) === 1;
}

/** OpenShift v2 apps may name modules in deplist.txt. */
export function listedModules(repo: string): string[] {
  const lines = (isOpenShiftApp(repo) && readAppFile(repo, 'deplist.txt')) || '';
  return lines.replace(/#.*/g, '').split(/\s+/).filter(Boolean);
}
