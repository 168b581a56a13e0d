import { join, relative } from 'node:path';
import { strategyFor } from '../activate/release.ts';
import { nothingToRun, refuseToPublishServer } from '../cartridges/advice/refusals.ts';
import { refuseUnbuiltSite, siteReports } from '../cartridges/advice/site.ts';
import { detectCartridge } from '../cartridges/index.ts';
import { dropNeedlessPlan } from '../cartridges/plan/stored.ts';
import { readProgram } from '../cartridges/program.ts';
import { contentId, type DirectoryEntry, shortId } from '../content/manifest.ts';
import type { Gear } from '../gear/gear.ts';
import { linkSharedPaths, setAsideDefaults } from '../gear/shared-paths.ts';
import type { Deployment } from '../gear/state.ts';
import { hasMarker } from '../hooks/find.ts';
import { runHook } from '../hooks/run.ts';
import { adviceFor, modeAdvice } from './advice.ts';
import { assetAdvice, assetPathsOf } from './assets.ts';
import { dottedHomeAdvice } from './dotted-home.ts';
import { legacyCartridge, planStaged } from './plan.ts';
import { relocateAndScan } from './relocate.ts';
import { reuse } from './reuse.ts';
import { seal } from './seal.ts';
import { shareStaged } from './share.ts';
import { prepareSite } from './site.ts';
import type { Staged, StagingJob } from './staging.ts';
import { stagingPathAdvice } from './staging-path.ts';

export interface Origin extends Pick<Deployment, 'ref' | 'commit' | 'hot'> {
  /** Whether to trust nothing that an earlier deploy left. */
  clean: boolean;
}

/** Turns what is staged into a deployment, named by its contents. Returns its id. */
export async function prepare(
  gear: Gear,
  staged: Staged,
  { clean, ref, commit, hot: askedHot }: Origin,
  job: StagingJob,
): Promise<string> {
  const { staging } = gear.paths;
  const { report, signal } = job;
  const archived = await asArchived(staging.root, staged, job);
  if (!archived) {
    staged.cartridge?.linkDependencies?.(staging);
    await runHook('prepare', staged.place);
    const site = { gear, paths: staging, tools: gear.paths.tools, place: staged.place };
    if (staged.plan) await staged.cartridge?.postBuild?.({ ...site, plan: staged.plan });
    staged.afterHooks?.();
  }

  const cartridge = staged.cartridge ?? detectCartridge(staging.repo, undefined, legacyCartridge(gear));
  if (!cartridge) throw nothingToRun(staging.repo);
  const plan = staged.archiveOf
    ? staged.plan
    : planStaged(gear, cartridge, { built: true, earlier: staged.plan }, report);
  const program = readProgram(cartridge, staging.repo, gear.state.env, [], plan);
  const { slots, config } = program;
  if (program.devServer.refusal) throw program.devServer.refusal;
  refuseToPublishServer(staging.repo, slots[0].argv);
  refuseUnbuiltSite(staging.repo, slots[0].argv);
  strategyFor(program, gear.state.settings);
  if (!archived)
    await cartridge.complete?.({ gear, paths: staging, tools: gear.paths.tools, place: staged.place, clean });
  // What runs apart from the host cannot reach its dependencies, so they are always shared.
  const sharing = cartridge.runtime ? { ...staged, writable: false, linkKnown: undefined } : staged;
  const assets = assetPathsOf(program, staging.repo);
  const advice = [
    ...adviceFor(program, staging.repo, gear.state),
    ...modeAdvice(gear),
    ...dottedHomeAdvice(staging.repo),
    ...assetAdvice(assets, staging.repo, gear.state),
  ];
  for (const text of advice) report({ type: 'notice', text });
  // A framework's plan has named its document root already.
  if (!(plan?.web && 'root' in plan.web))
    for (const event of siteReports(staging.repo, slots[0].argv)) report(event);
  if (!archived) await prepareSite(gear, program, clean, job);
  if (!staged.archiveOf) dropNeedlessPlan(staging, plan);
  setAsideDefaults(staging, config.shared_paths);
  const tree = archived ?? (await relocateAndScan(staging.root, staged.known, signal));
  linkSharedPaths(gear.paths, staging, config.shared_paths);
  if (!archived && !cartridge.runtime)
    for (const text of await stagingPathAdvice(gear.paths, tree, staged.since, signal))
      report({ type: 'notice', text });

  const id = contentId(tree);
  const hot = askedHot || hasMarker(staging.repo, 'hot_deploy');
  const names = slots.map(({ name }) => name);
  if (await reuse(gear, id, tree, { ref, commit, hot, slots: names }, clean, job)) return id;
  await job.checkRoom();
  // The router starts from the top of the repository, which the app cannot replace with a link.
  const folder = relative(staging.checkout, staging.repo);
  await seal(gear, tree, {
    id,
    cartridge: cartridge.name,
    ref,
    commit,
    hot,
    slots: names,
    ...(assets.length > 0 && { assets: assets.map((path) => ({ ...path, dir: join(folder, path.dir) })) }),
    writable: sharing.writable,
    files: await shareStaged(gear.paths, sharing, tree, signal),
  });
  const kind = `${cartridge.name}${slots[0].name === 'web' ? '' : ', with no web process'}`;
  report({ type: 'step', text: `Prepared deployment ${shortId(id)} (${kind})` });
  return id;
}

/** An untouched archive of a deployment has been prepared once. Doing that again could change its id. */
async function asArchived(
  root: string,
  { archiveOf, known }: Staged,
  { report, signal }: StagingJob,
): Promise<DirectoryEntry | undefined> {
  const tree = archiveOf === undefined ? undefined : await relocateAndScan(root, known, signal);
  if (!tree || contentId(tree) !== archiveOf) return undefined;
  report({
    type: 'step',
    text: `This is an archive of deployment ${shortId(archiveOf)}, which is prepared already`,
  });
  return tree;
}
