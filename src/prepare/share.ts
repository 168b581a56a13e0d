import { dependencyTree } from '../content/dependencies.ts';
import { withoutCommon } from '../content/exchange.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import { FileStore, type Sharing } from '../content/store.ts';
import type { GearPaths } from '../gear/paths.ts';
import type { Staged } from './staging.ts';

/** Once the last of its code that may patch them has run, makes a staged app's dependencies links to the gear's store. */
export async function shareStaged(
  paths: GearPaths,
  { writable, known, linkKnown }: Staged,
  tree: DirectoryEntry,
  signal: AbortSignal,
): Promise<Sharing> {
  const dependencies = dependencyTree(tree);
  if (writable || dependencies.entries.length === 0) return 'copied';
  const linked = known && (await linkKnown?.(dependencies));
  const rest = linked ? withoutCommon(dependencies, known.tree) : dependencies;
  await new FileStore(paths.store).share(rest, paths.staging.root, true, signal);
  return 'linked';
}
