import { dirname, join } from 'node:path';
import { mkdirSync } from '../base/guarded-fs.ts';
import type { DependencyCache } from '../build/dependency-cache.ts';
import { dependencyRoots, dependencyTree } from '../content/dependencies.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import { shapeOf } from './shape.ts';

// Most deployments have the dependencies of the one before. So a gear that receives them lays them out once more in
// the background, as one that builds does, and the next deployment only renames that spare.

/** Puts the dependencies of `tree` in the staging directory `root`, if the gear has had the very same before. */
export async function takeSpare(
  cache: DependencyCache,
  tree: DirectoryEntry,
  root: string,
  signal: AbortSignal,
): Promise<boolean> {
  const roots = [...dependencyRoots(tree).keys()];
  for (const path of roots) mkdirSync(dirname(join(root, path)), { recursive: true });
  return (
    roots.length > 0 && (await cache.restore(keyOf(dependencyTree(tree)), 'linked', signal)) !== undefined
  );
}

/** For a `tree` whose files are in the store, and on the disk. */
export async function orderSpare(cache: DependencyCache, tree: DirectoryEntry): Promise<void> {
  const dependencies = dependencyTree(tree);
  if (dependencies.entries.length > 0) await cache.adopt(keyOf(dependencies), dependencies);
}

function keyOf(dependencies: DirectoryEntry): string {
  return `received-${dependencies.sha256}${shapeOf(dependencies) ?? ''}`;
}
