import { rename, writeFile } from 'node:fs/promises';
import { strategyFor } from '../activate/release.ts';
import { syncDirectory } from '../base/files.ts';
import { detectCartridge } from '../cartridges/index.ts';
import { nothingToRun, readProgram } from '../cartridges/program.ts';
import { discard, flushFileSystem } from '../content/disk.ts';
import { contentId, type DirectoryEntry, shortId } from '../content/manifest.ts';
import { manifestText, readManifest } from '../content/manifest-file.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';
import { runHook } from '../hooks/run.ts';
import { relocateAndScan } from './relocate.ts';
import type { Staged } from './staging.ts';

export type Origin = Pick<Deployment, 'ref' | 'commit'>;

/** Turns what is staged into a deployment, named by its contents. Returns its id. */
export async function prepare(gear: Gear, staged: Staged, origin: Origin): Promise<string> {
  const { staging } = gear.paths;
  const { report, signal } = staged.place;
  await runHook('prepare', staged.place);

  const cartridge = staged.cartridge ?? detectCartridge(staging.repo, undefined);
  if (!cartridge) throw nothingToRun();
  const program = readProgram(cartridge, staging.repo);
  strategyFor(program, gear.state.settings);
  for (const name of program.unused)
    report({ type: 'notice', text: `Only the Procfile's web process runs, not ${name}.` });

  const tree = await relocateAndScan(staging.root, staged.known, signal);
  const id = contentId(tree);
  if (await reuse(gear, id, origin)) {
    report({ type: 'step', text: `Deployment ${shortId(id)} has these contents already` });
    return id;
  }
  const created = new Date().toISOString();
  await seal(gear, tree, {
    id,
    dir: `${created.slice(0, 19).replace(/[-:]/g, '').replace('T', '_')}-${shortId(id)}`,
    cartridge: cartridge.name,
    ...origin,
    created_at: created,
    activations: [],
    served: null,
    rolled_back: false,
    error: null,
    writable: staged.writable,
    files: staged.known && !staged.writable ? 'linked' : 'copied',
  });
  report({ type: 'step', text: `Prepared deployment ${shortId(id)}` });
  return id;
}

function reuse(gear: Gear, id: string, origin: Origin): Promise<boolean> {
  return gear.update((state) => {
    const existing = state.deployments.find((deployment) => deployment.id === id);
    if (!existing || !readManifest(gear.paths.deployment(existing.dir).manifest)) return false;
    Object.assign(existing, origin, { built: ++state.sequence, error: null });
    return true;
  });
}

/** The files reach the disk before the rename, and the rename before the record: a recorded deployment is whole. */
async function seal(gear: Gear, tree: DirectoryEntry, deployment: Omit<Deployment, 'built'>): Promise<void> {
  const { paths } = gear;
  const { id, cartridge, ref, commit, created_at } = deployment;
  const { root } = paths.deployment(deployment.dir);
  await writeFile(paths.staging.manifest, manifestText(tree));
  await writeFile(
    paths.staging.metadata,
    `${JSON.stringify({ format: 1, id, cartridge, ref, commit, created_at }, null, 2)}\n`,
  );
  await flushFileSystem(paths.staging.root);
  discard(root, paths.trash);
  await rename(paths.staging.root, root);
  try {
    await syncDirectory(paths.deployments);
    await gear.update((state) => {
      // One with the same id is here only if its directory was damaged.
      state.deployments = [
        ...state.deployments.filter((other) => other.id !== id),
        { ...deployment, built: ++state.sequence },
      ];
    });
  } catch (error) {
    discard(root, paths.trash);
    throw error;
  }
}
