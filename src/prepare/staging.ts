import { mkdirSync } from 'node:fs';
import type { Report } from '../base/progress.ts';
import type { Cartridge } from '../cartridges/cartridge.ts';
import { detectCartridge } from '../cartridges/index.ts';
import { readProcfile } from '../cartridges/procfile.ts';
import { appEnvironment } from '../cartridges/program.ts';
import { discard } from '../content/disk.ts';
import type { Known } from '../content/scan.ts';
import { readAppConfig } from '../gear/app-config.ts';
import type { Gear } from '../gear/gear.ts';
import { hasHooks } from '../hooks/find.ts';
import { normalizeHooks, reportMisnamedHooks } from '../hooks/normalize.ts';
import type { Workplace } from '../supervise/command.ts';

export interface Job {
  report: Report;
  signal: AbortSignal;
}

/** An app in the staging directory, on its way to becoming a deployment. */
export interface Staged {
  /** Undefined where only its hooks will make it recognizable. */
  cartridge: Cartridge | undefined;
  writable: boolean;
  place: Workplace;
  /** Dependencies that came from the gear's cache. */
  known?: Known;
}

/** Gives `work` an empty staging directory, and leaves none behind. A gear stages one thing at a time. */
export async function inStaging<T>({ paths }: Gear, work: () => Promise<T>): Promise<T> {
  discard(paths.stagingArea, paths.trash);
  try {
    mkdirSync(paths.staging.repo, { recursive: true });
    mkdirSync(paths.staging.dependencies);
    return await work();
  } finally {
    discard(paths.stagingArea, paths.trash);
  }
}

/** Looks the staged files over before any hook runs: some hooks move package.json away for a while. */
export function inspectStaged(gear: Gear, job: Job): Staged {
  const paths = gear.paths.staging;
  const { repo } = paths;
  const config = readAppConfig(repo);
  // A mistake in it should not cost the user a whole build.
  readProcfile(repo);
  const cartridge = detectCartridge(repo, config.cartridge);
  normalizeHooks(repo);
  reportMisnamedHooks(repo, job.report);
  const env = appEnvironment(gear, cartridge, gear.state.env, { paths });
  return {
    cartridge,
    writable:
      config.writable_dependencies || hasHooks(repo) || cartridge?.writesToDependencies?.(repo) === true,
    place: { cwd: repo, env, timeoutSeconds: gear.state.settings.hook_timeout, ...job },
  };
}
