import { GearError } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { renameSync } from '../base/guarded-fs.ts';
import { dependencyTree } from '../content/dependencies.ts';
import { discard, flushFileSystem } from '../content/disk.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import { readManifest } from '../content/manifest-file.ts';
import { FileStore } from '../content/store.ts';
import type { Gear } from '../gear/gear.ts';
import { findDeployment } from '../gear/ledger.ts';
import type { Deployment } from '../gear/state.ts';

// A deployment with hooks that run after its build runs on its own copy of its dependencies, which those may patch.
// At rest it shares them like any other. Files are never swapped under a running process.

export async function ownDependencies(gear: Gear, id: string): Promise<void> {
  const deployment = findDeployment(gear.state, id);
  if (deployment.writable && deployment.files !== 'copied') await convert(gear, deployment, 'copied');
}

export async function shareDependencies(
  gear: Gear,
  deployment: Deployment,
  signal: AbortSignal,
): Promise<void> {
  if (deployment.files !== 'linked') await convert(gear, deployment, 'linked', signal);
}

async function convert(
  gear: Gear,
  { id, dir }: Deployment,
  files: 'linked' | 'copied',
  signal?: AbortSignal,
): Promise<void> {
  const { root, manifest } = gear.paths.deployment(dir);
  const contents = readManifest(manifest);
  if (!contents)
    throw new GearError(
      'state_unreadable',
      `${manifest} is missing or damaged.`,
      'Restore it from a backup.',
    );
  const tree = dependencyTree(contents);
  const mark = (as: Deployment['files']): Promise<unknown> =>
    gear.update((state) => (findDeployment(state, id).files = as));
  if (tree.entries.length > 0) {
    const store = new FileStore(gear.paths.store);
    await mark('mixed');
    await (files === 'linked' ? store.share(tree, root, false, signal) : unshare(gear, store, tree, root));
    await flushFileSystem(root);
  }
  await mark(files);
}

/** Someone waits for this, so it uses up the copies that were laid out for the next build. */
async function unshare({ paths }: Gear, store: FileStore, tree: DirectoryEntry, root: string): Promise<void> {
  const donor = paths.spare('taken');
  discard(donor, paths.trash);
  ifExists(() => renameSync(paths.spare('copied'), donor));
  await store.unshare(tree, root, undefined, donor).finally(() => discard(donor, paths.trash));
}
