import { isDeepStrictEqual } from 'node:util';
import type { Report } from '../base/progress.ts';
import type { Cartridge } from '../cartridges/cartridge.ts';
import { CARTRIDGES } from '../cartridges/index.ts';
import { describePlan } from '../cartridges/plan/describe.ts';
import { makePlan } from '../cartridges/plan/make.ts';
import type { Plan } from '../cartridges/plan/plan.ts';
import { storedPlan, storePlan } from '../cartridges/plan/stored.ts';
import type { Gear } from '../gear/gear.ts';

/** Plans the staged app, stores the plan in it, and prints whatever differs from its `earlier` plan. */
export function planStaged(
  gear: Gear,
  cartridge: Cartridge,
  { built, earlier }: { built: boolean; earlier?: Plan },
  report: Report,
): Plan {
  const { staging } = gear.paths;
  const legacy = legacyCartridge(gear) === cartridge;
  const { settings, active, env } = gear.state;
  const hostRuntimes = settings.runtimes === 'host';
  const isPublic = active !== null && settings.domains.some((name) => !name.endsWith('.localhost'));
  const plan = makePlan(cartridge, { repo: staging.repo, built, legacy, hostRuntimes, isPublic, env });
  // The install has run by now, and a second look would take its node_modules for committed ones.
  if (earlier?.install) plan.install = earlier.install;
  if (!isDeepStrictEqual(plan, storedPlan(staging))) storePlan(staging, plan);
  const printed = earlier ? describePlan(earlier) : [];
  for (const text of describePlan(plan)) if (!printed.includes(text)) report({ type: 'step', text });
  for (const text of plan.notes ?? []) if (!earlier?.notes?.includes(text)) report({ type: 'notice', text });
  return plan;
}

/** The cartridge of an app that has been live since before deployments had plans. */
export function legacyCartridge({ paths, state }: Gear): Cartridge | undefined {
  const active = state.deployments.find(({ id }) => id === state.active);
  if (!active) return undefined;
  const plan = storedPlan(paths.deployment(active.dir));
  return !plan || plan.legacy ? CARTRIDGES.find(({ name }) => name === active.cartridge) : undefined;
}
