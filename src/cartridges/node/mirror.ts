import { dirname, join, relative } from 'node:path';
import { mkdirSync, rmSync, symlinkSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { bare, blockingParent } from '../../gear/shared-paths.ts';
import { plannedConfig } from '../plan/config.ts';
import { storedPlan } from '../plan/stored.ts';

/** Links the files of the plan's `mirror`, and the shared paths, into the directory that the server works in. */
export function linkMirror(staging: DeploymentPaths): void {
  const plan = storedPlan(staging);
  if (!plan?.mirror) return;
  const { into, paths } = plan.mirror;
  const shared = plannedConfig(staging.repo, plan).shared_paths.filter(
    (path) => !path.startsWith(`${into}/`),
  );
  for (const path of [...paths, ...shared.map(bare)]) {
    // A path below a link, such as public/uploads, is reached through that link.
    if (blockingParent(staging, join(into, path)) !== undefined) continue;
    const link = join(staging.repo, into, path);
    rmSync(link, { recursive: true, force: true });
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(relative(dirname(link), join(staging.repo, path)), link);
  }
}
