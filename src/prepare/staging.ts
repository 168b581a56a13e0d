import { mkdirSync } from '../base/guarded-fs.ts';
import type { Job } from '../base/progress.ts';
import type { Cartridge } from '../cartridges/cartridge.ts';
import { appEnvironment } from '../cartridges/environment.ts';
import { chosenCartridge, detectCartridge } from '../cartridges/index.ts';
import type { Plan } from '../cartridges/plan/plan.ts';
import { storedPlan } from '../cartridges/plan/stored.ts';
import { readProcfile } from '../cartridges/procfile.ts';
import { recordProductionSettings } from '../cartridges/production.ts';
import { discard } from '../content/disk.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import type { Known } from '../content/scan.ts';
import { isOpenShiftApp, readAppConfig } from '../gear/app-config.ts';
import type { Place } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import { cronJobs, FREQUENCIES } from '../hooks/cron.ts';
import { allHooks, runsInStaging } from '../hooks/find.ts';
import { normalizeScripts, reportSkippedHooks } from '../hooks/normalize.ts';
import type { Workplace } from '../supervise/command.ts';
import { normalizeNames } from './names.ts';
import { layOutOpenShiftPaths } from './openshift-paths.ts';
import { legacyCartridge, planStaged } from './plan.ts';
import { checkTyping } from './typing.ts';

export interface StagingJob extends Job {
  /** Called when what is staged is about to become a deployment. It throws if that may not be kept. */
  checkRoom(): Promise<void>;
}

/** An app in the staging directory, on its way to becoming a deployment. */
export interface Staged {
  /** Undefined where only its hooks will make it recognizable. */
  cartridge: Cartridge | undefined;
  plan: Plan | undefined;
  /** Whether its code may write to its dependencies while it is built, and whether it may once it runs. */
  patchedByBuild: boolean;
  writable: boolean;
  /** Whether a file may have been rewritten in looking it over. Through a link, that can be a dependency. */
  mended: boolean;
  place: Workplace;
  /** Files that came from the gear's cache, or that were hashed as they were unpacked. */
  known?: Known;
  /** Makes links of those `dependencies` that are untouched since they were known, unless they are. False if it cannot. */
  linkKnown?: (dependencies: DirectoryEntry) => Promise<boolean>;
  /** Called once the last of the app's code has run, before the files are looked at. */
  afterHooks?: () => void;
  /** The id of the deployment that it says it is an archive of. */
  archiveOf?: string;
  /** A time before any of the app's code ran. The kernel stamps files with a clock that lags a little. */
  since: number;
}

/** Gives `work` an empty staging directory, and leaves none behind. A gear stages one thing at a time. */
export async function inStaging<T>({ paths }: Gear, work: () => Promise<T>): Promise<T> {
  const { repo, dependencies, buildDependencies } = paths.staging;
  discard(paths.stagingArea, paths.trash);
  try {
    for (const directory of [repo, dependencies, buildDependencies])
      mkdirSync(directory, { recursive: true });
    return await work();
  } finally {
    discard(paths.stagingArea, paths.trash);
  }
}

/** Looks the staged files over before any hook runs: some hooks move package.json away for a while. */
export function inspectStaged(
  gear: Gear,
  { report, signal }: Job,
  archived?: { id: string; cartridge: string },
  source?: Place['source'],
): Staged {
  const paths = gear.paths.staging;
  const { repo } = paths;
  normalizeNames(repo, report);
  const config = readAppConfig(repo);
  // A mistake in it should not cost the user a whole build.
  readProcfile(repo);
  const chosen = chosenCartridge(config) ?? archived?.cartridge;
  const found = detectCartridge(repo, chosen, legacyCartridge(gear));
  const cartridge = found?.lastResort && !chosen ? undefined : found;
  const normalized = cartridge?.normalize?.(repo) === true;
  const name = cartridge?.openShiftName;
  const hooks = allHooks(repo, name);
  const jobs = FREQUENCIES.flatMap((frequency) => cronJobs(repo, frequency));
  normalizeScripts(repo, [...hooks, ...jobs]);
  reportSkippedHooks(repo, hooks, name, report);
  for (const job of jobs)
    if (job.skipped) report({ type: 'notice', text: `${job.name} is skipped: ${job.skipped}` });
  if (name) mkdirSync(gear.paths.cartridge(name), { recursive: true });
  if (isOpenShiftApp(repo)) layOutOpenShiftPaths(gear.paths, hooks);
  if (!archived) {
    checkTyping(repo, config, [...hooks, ...jobs], report);
    recordProductionSettings(paths, found, config);
  }
  // An archive of a deployment keeps the plan that it was built by, or none.
  const plan =
    archived || !cartridge ? storedPlan(paths) : planStaged(gear, cartridge, { built: !source }, report);
  const env = appEnvironment(gear, cartridge, gear.state.env, { paths, source });
  const running = hooks.filter(({ skipped }) => !skipped);
  const scripts = cartridge?.writesToDependencies?.(repo);
  return {
    cartridge,
    plan,
    mended: normalized || hooks.length + jobs.length > 0,
    patchedByBuild:
      scripts === 'building' || plan?.build_command !== undefined || running.some(runsInStaging),
    writable:
      config.writable_dependencies ||
      config.shared_paths.some((path) => path.split('/').includes('node_modules')) ||
      scripts === 'running' ||
      !running.every(runsInStaging),
    place: { cwd: repo, env, timeoutSeconds: gear.state.settings.hook_timeout, report, signal, yields: true },
    archiveOf: archived?.id,
    since: Date.now() - 50,
  };
}
