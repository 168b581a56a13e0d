import { join } from 'node:path';
import { writeAtomic } from '../base/files.ts';
import { existsSync, lstatSync, renameSync } from '../base/guarded-fs.ts';
import type { Job } from '../base/progress.ts';
import { dependencyTree } from '../content/dependencies.ts';
import { discard, flushFileSystem } from '../content/disk.ts';
import { type DirectoryEntry, shortId } from '../content/manifest.ts';
import { manifestText, readManifest } from '../content/manifest-file.ts';
import { FileStore } from '../content/store.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';
import { differencesOf } from './verify.ts';

/**
 * Takes an existing deployment for what is staged, if the gear has one with its id. Whatever has changed in that
 * one since is put right from the staged files; under a running process, only if the deploy is `clean`.
 */
export async function reuse(
  gear: Gear,
  id: string,
  tree: DirectoryEntry,
  origin: Partial<Deployment>,
  clean: boolean,
  job: Job,
): Promise<boolean> {
  const existing = gear.state.deployments.find((deployment) => deployment.id === id);
  if (!existing || !existsSync(gear.paths.deployment(existing.dir).root)) return false;
  const found = await gear.update((state) => {
    const deployment = state.deployments.find(({ dir }) => dir === existing.dir);
    return deployment && Object.assign(deployment, origin, { built: ++state.sequence, error: null });
  });
  if (!found) return false;
  job.report({ type: 'step', text: `Deployment ${shortId(id)} has these contents already` });
  const running = gear.state.instances.some(({ deployment, ready }) => deployment === id && ready);
  if (clean || !running) await repair(gear, existing, tree, clean, job);
  return true;
}

async function repair(
  { paths }: Gear,
  { dir, files }: Deployment,
  tree: DirectoryEntry,
  clean: boolean,
  { report, signal }: Job,
): Promise<void> {
  const deployment = paths.deployment(dir);
  if (readManifest(deployment.manifest)?.sha256 !== tree.sha256)
    await writeAtomic(deployment.manifest, manifestText(tree));
  const differences = (await differencesOf(deployment, tree, signal)).filter(
    ({ change }) => clean || change !== 'added',
  );
  for (const { path, change } of differences) {
    const [staged, kept] = [join(paths.staging.root, path), join(deployment.root, path)];
    if (change === 'added' || change === 'type') discard(kept, paths.trash);
    if (lstatSync(staged, { throwIfNoEntry: false })) renameSync(staged, kept);
  }
  if (differences.length === 0) return;
  // What was staged may be links, which one that runs on its own copy could write through.
  if (files === 'copied') await new FileStore(paths.store).unshare(dependencyTree(tree), deployment.root);
  await flushFileSystem(deployment.root);
  report({ type: 'notice', text: `Put right ${differences.length} path(s) that had changed in it.` });
}
