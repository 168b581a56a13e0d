import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import type { BuildSite } from '../cartridge.ts';
import type { Choice, PlanInput, PlanPart } from '../plan/plan.ts';
import { installNodeModules, provideNodeTools } from './build.ts';
import { nodeEnvironment } from './environment.ts';
import { readPackageJson } from './package-json.ts';
import { nodeSteps } from './plan.ts';

// For the cartridges of other languages, whose apps may have a package.json that builds their assets.

export function hasPackageJson(repo: string): boolean {
  return existsSync(join(repo, 'package.json'));
}

export function hasBuildScript(repo: string): boolean {
  const scripts = hasPackageJson(repo) ? readPackageJson(repo).scripts : {};
  return Boolean(scripts['heroku-postbuild'] ?? scripts.build);
}

/**
 * Takes the place of `site.dependencies`, and installs node_modules as well. Each language is installed again only when
 * its own inputs change. Returns the site with Node's tools on its PATH, for `runBuildScript` or another build step. The
 * cartridge's `writesToDependencies` must say `building` for such an app, since bundlers write to node_modules.
 */
export async function installWithNodeModules(
  site: BuildSite,
  inputs: unknown,
  install: () => Promise<void>,
): Promise<BuildSite> {
  const env = nodeEnvironment(site.place.env, site.paths, site.tools);
  const nodeSite = { ...site, place: { ...site.place, env } };
  await provideNodeTools(nodeSite);
  let isInstalled = false;
  await installNodeModules({
    ...nodeSite,
    dependencies(nodeInputs, installModules) {
      isInstalled = true;
      return site.dependencies([inputs, nodeInputs], async () => {
        await site.dependencies(inputs, install);
        await site.dependencies(nodeInputs, installModules);
      });
    },
  });
  // A package.json with no dependencies has no install.
  if (!isInstalled) await site.dependencies(inputs, install);
  return nodeSite;
}

/** The plan's Install and Build lines for a cartridge's own steps together with those of package.json. */
export function withNodeSteps(app: PlanInput, own: Pick<PlanPart, 'install' | 'build'>): PlanPart {
  const node = nodeSteps(app);
  return { install: both(own.install, node.install), build: both(node.build, own.build) };
}

function both(first: Choice | undefined, second: Choice | undefined): Choice | undefined {
  if (!first || !second) return first ?? second;
  return { value: `${first.value}; ${second.value}`, source: `${first.source}, ${second.source}` };
}
