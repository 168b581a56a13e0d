import type { Report } from '../base/progress.ts';
import { nothingToRun, refuseToPublishServer } from '../cartridges/advice/refusals.ts';
import { refuseUnbuiltSite } from '../cartridges/advice/site.ts';
import { chosenCartridge, detectCartridge } from '../cartridges/index.ts';
import { makePlan } from '../cartridges/plan/make.ts';
import type { Plan } from '../cartridges/plan/plan.ts';
import { readProgram } from '../cartridges/program.ts';
import { readAppConfig } from '../gear/app-config.ts';
import { allHooks, runsInStaging } from '../hooks/find.ts';
import { normalizeNames } from './names.ts';

/**
 * Plans a copy of an app as its first push would, and builds nothing. It throws the error of that push where no build
 * could change it. Undefined if only the app's hooks will show what kind of app it is.
 */
export function previewPlan(repo: string, report: Report): Plan | undefined {
  normalizeNames(repo, report);
  const cartridge = detectCartridge(repo, chosenCartridge(readAppConfig(repo)));
  const hooked = allHooks(repo, cartridge?.openShiftName).some(runsInStaging);
  if (!cartridge && hooked) return undefined;
  if (!cartridge) throw nothingToRun(repo);
  cartridge.normalize?.(repo);
  const plan = makePlan(cartridge, { repo, built: false, legacy: false, env: {} });
  if (hooked || plan.build || cartridge.writesToDependencies?.(repo) === 'building') return plan;

  const { devServer, slots } = readProgram(cartridge, repo, {}, [], plan);
  if (devServer.refusal) throw devServer.refusal;
  refuseToPublishServer(repo, slots[0].argv);
  refuseUnbuiltSite(repo, slots[0].argv);
  if (devServer.notice) report({ type: 'notice', text: devServer.notice });
  return plan;
}
