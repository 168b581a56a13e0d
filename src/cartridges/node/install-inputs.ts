import { join, relative, resolve } from 'node:path';
import { isInside } from '../../base/files.ts';
import { existsSync } from '../../base/guarded-fs.ts';
import { hashOfPath } from '../../content/scan.ts';
import { checkoutOf } from '../../gear/app-directory.ts';
import type { BuildSite } from '../cartridge.ts';
import { installDirectory, workspaceMembers } from '../monorepo/workspace.ts';
import { runtimeVersion } from '../runtime-version.ts';
import { type PackageJson, readPackageJson } from './package-json.ts';
import { listedModules, type PackageManager } from './package-manager.ts';

export interface LocalPackage {
  directory: string;
  json: PackageJson;
  /** A `file:` dependency, where the others are the app or its workspaces. */
  byPath: boolean;
}

const SETTINGS_FILES = [
  '.npmrc',
  '.yarnrc',
  '.yarnrc.yml',
  '.pnpmfile.cjs',
  'pnpm-workspace.yaml',
  'bunfig.toml',
  'patches',
  '.yarn/patches',
];
const INSTALL_FIELDS =
  /ependencies|^(overrides|resolutions|workspaces|pnpm|packageManager|bin|allowScripts|catalog)/;

/** The app's own package first, then its workspaces and the directories that they depend on by path. */
export function localPackages(repo: string): LocalPackage[] {
  const top = checkoutOf(repo);
  const directories = new Set([repo, ...workspaceMembers(repo)]);
  const workspaces = new Set(directories);
  const packages: LocalPackage[] = [];
  for (const directory of directories) {
    if (!isInside(top, directory)) continue;
    const local = {
      directory,
      json: readPackageJson(repo, relative(repo, directory)),
      byPath: !workspaces.has(directory),
    };
    packages.push(local);
    for (const path of pathDependencies(local))
      if (existsSync(join(path, 'package.json'))) directories.add(path);
  }
  return packages;
}

/** Everything that decides what an install produces. */
export async function installInputs(
  manager: PackageManager,
  packages: LocalPackage[],
  site: BuildSite,
): Promise<unknown> {
  const repo = installDirectory(site.paths.repo);
  const { env } = site.place;
  const paths = [
    ...[manager.lockFile ?? [], SETTINGS_FILES].flat().map((name) => join(repo, name)),
    ...packages.flatMap((local) => [join(local.directory, 'node_modules'), ...pathDependencies(local)]),
  ];
  const contents: [string, string | undefined][] = [];
  const top = checkoutOf(repo);
  for (const path of paths)
    if (isInside(top, path) && path !== repo) contents.push([path, await hashOfPath(path)]);
  return {
    manager,
    listed: listedModules(repo),
    runtime: await runtimeVersion('node', site.place),
    ...(manager.name === 'bun' && { bun: await runtimeVersion('bun', site.place) }),
    contents,
    packages: packages.map(({ directory, json }) => [
      directory,
      Object.entries(json).filter(([field]) => INSTALL_FIELDS.test(field)),
    ]),
    settings: Object.entries(env).filter(([name]) => /^(npm_config_|yarn_|pnpm_|bun_config_)/i.test(name)),
  };
}

export function pathDependencies({ directory, json }: LocalPackage): string[] {
  return json.specifiers.flatMap((specifier) => {
    const path = /^(?:file:|link:|portal:|(?=\.\.?\/))(.+)/.exec(specifier)?.[1];
    return path ? [resolve(directory, path)] : [];
  });
}
