import { join } from 'node:path';
import type { Archive } from '../api/operations.ts';
import type { Verification } from '../api/views.ts';
import { linksLeadingOut, pack } from '../artifact/pack.ts';
import { GearError } from '../base/errors.ts';
import { quoted } from '../base/text.ts';
import { type FileEntry, shortId, walk } from '../content/manifest.ts';
import { FileStore } from '../content/store.ts';
import { archivedCartridge } from '../distribute/earlier-agents.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';
import { differencesOf, manifestOf } from '../prepare/verify.ts';

export async function verify(
  gear: Gear,
  { id, dir }: Deployment,
  signal: AbortSignal,
): Promise<Verification> {
  const paths = gear.paths.deployment(dir);
  const differences = await differencesOf(paths, manifestOf(paths, id), signal);
  return { id, ok: differences.length === 0, differences };
}

/** A dependency that a hook has patched since is taken from the gear's store. Any other change is refused. */
export async function archive(gear: Gear, deployment: Deployment, signal: AbortSignal): Promise<Archive> {
  const paths = gear.paths.deployment(deployment.dir);
  const tree = manifestOf(paths, deployment.id);
  const store = new FileStore(gear.paths.store);
  const changed = (await differencesOf(paths, tree, signal)).filter(
    ({ change }) => change !== 'added' && change !== 'mode',
  );
  const changedPaths = new Set(changed.map(({ path }) => path));
  const isChanged = (path: string): boolean =>
    changedPaths.has(path) || (path.includes('/') && isChanged(path.slice(0, path.lastIndexOf('/'))));
  const sourceOf = (path: string, file: FileEntry): string => {
    const source = changed.length > 0 && isChanged(path) ? store.pathIfStored(file) : join(paths.root, path);
    if (source) return source;
    throw new GearError(
      'deployment_changed',
      `${quoted(path)} has changed since ${shortId(deployment.id)} was sealed, so an archive would not have its id.`,
      '`gear verify` lists the changes. Deploying the same contents with --force-clean-build puts them right.',
    );
  };
  for (const [path, entry] of walk(tree, '')) if (entry.type === 'file') sourceOf(path.slice(1), entry);
  const [link] = linksLeadingOut(tree);
  const warning =
    link &&
    `${quoted(link)} is a link that leads out of the deployment, so no agent will take this archive. Use shared_paths for it.`;
  const cartridge = archivedCartridge(gear, deployment);
  return { id: deployment.id, bytes: pack({ ...deployment, cartridge }, tree, sourceOf), warning };
}
