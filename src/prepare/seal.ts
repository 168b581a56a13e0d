import { rename, writeFile } from 'node:fs/promises';
import { syncDirectory } from '../base/files.ts';
import { discard, flushFileSystem } from '../content/disk.ts';
import { type DirectoryEntry, shortId } from '../content/manifest.ts';
import { manifestText } from '../content/manifest-file.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';

type Facts = Pick<
  Deployment,
  'id' | 'cartridge' | 'ref' | 'commit' | 'hot' | 'slots' | 'assets' | 'writable' | 'files'
>;

/** The files reach the disk before the rename, and the rename before the record: a recorded deployment is whole. */
export async function seal(
  gear: Gear,
  tree: DirectoryEntry,
  facts: Facts,
  created_at = new Date().toISOString(),
): Promise<void> {
  const { paths } = gear;
  const dir = `${created_at.slice(0, 19).replace(/[-:]/g, '').replace('T', '_')}-${shortId(facts.id)}`;
  const { root } = paths.deployment(dir);
  await writeFile(paths.staging.manifest, manifestText(tree));
  await writeFile(paths.staging.metadata, metadataText({ ...facts, created_at }));
  await flushFileSystem(paths.staging.root);
  discard(root, paths.trash);
  await rename(paths.staging.root, root);
  try {
    await syncDirectory(paths.deployments);
    await gear.update((state) => {
      const history = {
        activations: [],
        served: null,
        rolled_back: false,
        error: null,
        release: 'pending' as const,
      };
      // One with the same id is here only if its directory was lost.
      state.deployments = state.deployments.filter(({ id }) => id !== facts.id);
      state.deployments.push({ ...facts, dir, created_at, built: ++state.sequence, ...history });
    });
  } catch (error) {
    discard(root, paths.trash);
    throw error;
  }
}

export function metadataText({
  id,
  cartridge,
  ref,
  commit,
  created_at,
}: Facts & Pick<Deployment, 'created_at'>): string {
  return `${JSON.stringify({ format: 1, id, cartridge, ref, commit, created_at }, null, 2)}\n`;
}
