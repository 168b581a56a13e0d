import { join, posix, relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { existsSync, realpathSync } from '../base/guarded-fs.ts';
import { quoted } from '../base/text.ts';
import type { Program } from '../cartridges/program.ts';
import { servedRoot } from '../cartridges/static.ts';
import { shortId } from '../content/manifest.ts';
import { type AssetPath, type DeclaredAssets, faultOfDirectory } from '../gear/asset-paths.ts';
import { bare } from '../gear/shared-paths.ts';
import type { GearState } from '../gear/state.ts';

/** Where a built app has its assets. It is settled before the seal, so nothing that the app does later can widen it. */
export function assetPathsOf(program: Program, repo: string): AssetPath[] {
  const declared = declaredPaths(program, repo);
  const isReal = (dir: string): boolean =>
    ifExists(() => realpathSync(join(repo, dir))) === join(realpathSync(repo), dir);
  const planned = (program.plan?.asset_paths ?? []).filter(
    ({ url, dir }) => !declared.some((own) => own.url === url) && !faultOfDirectory(dir) && isReal(dir),
  );
  return [...declared, ...planned.map((path) => ({ ...path, hashed: true as const }))];
}

function declaredPaths({ config, slots }: Program, repo: string): AssetPath[] {
  const root = servedRoot(slots[0].argv);
  return config.asset_paths.map((declared) => {
    const { path, dir } = located(declared, root, repo);
    const real = existsSync(join(repo, dir))
      ? relative(realpathSync(repo), realpathSync(join(repo, dir)))
      : dir;
    const refuse = (why: string, fix: string): GearError =>
      new GearError('invalid_config', `The asset path ${quoted(`/${path}`)} ${why}.`, fix);
    const shared = config.shared_paths
      .map(bare)
      .find((outer) => [dir, real].some((inner) => `${inner}/`.startsWith(`${outer}/`)));
    if (shared) {
      throw refuse(
        `lies in the shared path ${quoted(shared)}, where every deployment has the same files already`,
        'Take it out of asset_paths.',
      );
    }
    if (faultOfDirectory(real)) {
      throw refuse(
        `leads to ${quoted(real || '.')}, which is the repository's root, its configuration, or outside it`,
        'In asset_paths, name a directory of the repository that has only assets, such as "/assets: dist/assets".',
      );
    }
    return { url: path && `/${encodeURI(path)}`, dir: real };
  });
}

/** Where asset paths will not do what the app's author expects. */
export function assetAdvice(assets: AssetPath[], repo: string, state: GearState): string[] {
  const advice = assets
    .filter(({ dir }) => !existsSync(join(repo, dir)))
    .map(
      ({ url, dir }) =>
        `The asset path ${url || '/'} is served from ${quoted(dir)}, which this build does not have. ` +
        'If its files are elsewhere, say so in asset_paths, as in "/assets: dist/assets".',
    );
  if (assets.length === 0) return advice;
  const active = state.deployments.find(({ id }) => id === state.active);
  if (active && !active.assets)
    advice.push(`${shortId(active.id)} declares no asset paths, so its own files go when it stops serving.`);
  if (state.settings.keep_deployments === 1)
    advice.push('With keep_deployments 1, no earlier deployment is kept to serve assets from.');
  return advice;
}

/** A static site may name a directory from its document root, or from the repository's. */
function located(
  { path, dir }: DeclaredAssets,
  root: string | undefined,
  repo: string,
): Required<DeclaredAssets> {
  if (dir !== undefined) return { path, dir };
  if (root === undefined) return { path, dir: path };
  const below = posix.join(root, path);
  const fromRepository = `${path}/`.startsWith(`${root}/`) && !existsSync(join(repo, below));
  return fromRepository ? { path: path.slice(root.length + 1), dir: path } : { path, dir: below };
}
