import { join, relative } from 'node:path';
import { allEnded } from '../base/jobs.ts';
import { logFailure } from '../base/log.ts';
import type { Job } from '../base/progress.ts';
import type { BuildSite } from '../cartridges/cartridge.ts';
import { appEnvironment } from '../cartridges/environment.ts';
import type { Plan } from '../cartridges/plan/plan.ts';
import { watchForBuiltSite } from '../cartridges/static/build-output.ts';
import { flushFileSystem } from '../content/disk.ts';
import { shortId } from '../content/manifest.ts';
import type { Gear } from '../gear/gear.ts';
import { hasMarker } from '../hooks/find.ts';
import { runHook, sourceHooks } from '../hooks/run.ts';
import { handOverStaged } from '../isolation/ownership.ts';
import { chooseAppDirectory, liveDirectory } from '../prepare/app-directory.ts';
import { prepare } from '../prepare/prepare.ts';
import { readyRuntimes } from '../prepare/runtimes.ts';
import { inStaging, inspectStaged, type Staged, type StagingJob } from '../prepare/staging.ts';
import { BuildCaches, cachesInModules } from './build-caches.ts';
import type { DependencyCache } from './dependency-cache.ts';
import { dependencyKey } from './dependency-key.ts';
import { exportCommit } from './export.ts';
import { Repository } from './repository.ts';
import { Submodules } from './submodules.ts';

export interface BuildOrder {
  ref: string;
  commit: string;
  clean: boolean;
  hot: boolean;
}

/** Builds a commit and prepares the result as a deployment. Returns its id. Nothing that runs is touched. */
export function build(
  gear: Gear,
  cache: DependencyCache,
  order: BuildOrder,
  job: StagingJob,
): Promise<string> {
  const building = inStaging(gear, async () => {
    const { paths, state } = gear;
    const repository = new Repository(paths.git);
    const env = appEnvironment(gear, undefined, state.env, { paths: paths.staging, source: order });
    const submodules = new Submodules(paths.submodules, {
      cwd: paths.home,
      env,
      timeoutSeconds: state.settings.hook_timeout,
      ...job,
    });
    job.report({
      type: 'step',
      text: `Building ${state.app} from ${order.ref} (commit ${shortId(order.commit)})`,
    });
    await allEnded([
      exportCommit({ repository, commit: order.commit }, paths.staging.checkout, submodules, job.signal),
      repository.pin(order.commit),
    ]);

    await handOverStaged(paths);
    chooseAppDirectory(paths.staging, state.settings.root_directory, job.report, liveDirectory(gear));
    const { repo } = paths.staging;
    const staged = inspectStaged(gear, job, undefined, order);
    const { cartridge } = staged;
    const clean = order.clean || hasMarker(repo, 'force_clean_build');
    const planned = (staged.plan?.caches ?? []).map((path) => join(repo, path));
    const caches = new BuildCaches(paths, [...planned, ...cachesInModules(repo)], clean);
    const site = staged.plan && siteFor(gear, { cache, caches }, staged, staged.plan, clean, job);
    await readyRuntimes(gear, staged, { source: order, clean }, job);
    if (site) await cartridge?.preBuild?.(site);
    const recordBuiltSite = watchForBuiltSite(repo, cartridge?.name);
    await runHook('pre_build', staged.place);
    const place = await sourceHooks('pre_build', cartridge?.openShiftName, staged.place);
    caches.lend();
    if (site) await cartridge?.build?.({ ...site, place });
    await sourceHooks('post_build', cartridge?.openShiftName, place);
    await runHook('build', staged.place);
    recordBuiltSite();
    return prepareBuilt(gear, staged, caches, { ...order, clean }, job);
  });
  return cache.anticipating(building);
}

async function prepareBuilt(
  gear: Gear,
  staged: Staged,
  caches: BuildCaches,
  order: BuildOrder,
  job: StagingJob,
): Promise<string> {
  // The disk takes the build's output while the agent hashes it, so that the seal's flush finds little to do.
  const flushing = staged.plan?.build && flushFileSystem(gear.paths.staging.root);
  flushing?.catch(() => {});
  const checkRoom = async (): Promise<void> => {
    await flushing;
    await job.checkRoom();
  };
  staged.afterHooks = () => caches.takeBack();
  const id = await prepare(gear, staged, order, { ...job, checkRoom });
  await caches.keep().catch(logFailure(`Keeping the build caches of ${gear.state.app}`));
  return id;
}

function siteFor(
  gear: Gear,
  { cache, caches }: { cache: DependencyCache; caches: BuildCaches },
  staged: Staged,
  plan: Plan,
  clean: boolean,
  { report, signal }: Job,
): BuildSite {
  return {
    gear,
    plan,
    paths: gear.paths.staging,
    tools: gear.paths.tools,
    place: staged.place,
    async dependencies(inputs, install) {
      const { checkout, repo } = gear.paths.staging;
      // An install is put back at the paths where it was made, so it serves only the same folder.
      const key = dependencyKey(join(staged.cartridge?.name ?? '', relative(checkout, repo)), inputs);
      const sharing = staged.patchedByBuild || staged.writable ? 'copied' : 'linked';
      const known = await caches.around(key, async () => {
        const restored = clean ? undefined : await cache.restore(key, sharing, signal);
        if (restored) report({ type: 'step', text: 'Dependencies are unchanged; reusing them' });
        return restored ?? cache.record(key, sharing, install, signal);
      });
      if (sharing === 'copied' && !staged.writable) cache.prepareExchange({ key, tree: known.tree }, signal);
      staged.known = known;
      staged.linkKnown = async (built) =>
        sharing === 'linked' || cache.exchange({ key, tree: known.tree }, built, signal);
    },
  };
}
