import { dirname, join, relative } from 'node:path';
import { existsSync, rmSync, symlinkSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { runStep, shell } from '../../supervise/command.ts';
import type { BuildSite } from '../cartridge.ts';
import { buildWorkspace } from '../monorepo/build.ts';
import { usedPackages } from '../monorepo/packages.ts';
import { installDirectory, taskRunner } from '../monorepo/workspace.ts';
import { withNodeHeaders } from '../toolchain/headers.ts';
import { installExtraPackages } from './extra-packages.ts';
import { installInputs, type LocalPackage, localPackages } from './install-inputs.ts';
import { readPackageJson } from './package-json.ts';
import {
  install,
  installPlace,
  isModernYarn,
  listedModules,
  managerOf,
  providePackageManager,
} from './package-manager.ts';
import {
  AFTER_INSTALL,
  BEFORE_INSTALL,
  runInstallScripts,
  runScripts,
  scriptsOf,
  withoutOwnScripts,
} from './scripts.ts';

/** Readies the programs that the install and the build run. */
export function provideNodeTools(site: BuildSite): Promise<void> {
  return providePackageManager(managerOf(site), site);
}

/** Puts node_modules in place, and runs the app's own install scripts. */
export async function installNodeModules(site: BuildSite): Promise<void> {
  const repo = installDirectory(site.paths.repo);
  const manager = managerOf(site);
  const packages = localPackages(repo);
  // pnpm and yarn copy a file: dependency, and run its scripts in the copy.
  const isOwn = ({ byPath }: LocalPackage): boolean => !byPath || manager.name === 'npm';
  const [own, used] = [packages.filter(isOwn), usedPackages(site.paths.repo).filter(isOwn)];
  const place = installPlace(manager, await withNodeHeaders({ ...site.place, cwd: repo }, manager.name));
  await runInstallScripts(BEFORE_INSTALL, used, place);
  const hasDependencies = packages.some(({ json }) => json.hasDependencies) || listedModules(repo).length > 0;
  // Yarn 2 and later run no script before an install, even one of nothing.
  if (hasDependencies || isModernYarn(manager)) {
    const [inputs, extra] = [await installInputs(manager, packages, site), site.plan.extra_packages];
    await site.dependencies(extra ? [inputs, extra] : inputs, async () => {
      await withoutOwnScripts(own, () => install(manager, repo, place));
      await installExtraPackages(site.paths.repo, site.plan, place);
    });
  }
  await runInstallScripts(AFTER_INSTALL, used, place);
  linkNodeModules(site.paths);
}

export async function runBuildScript(site: BuildSite): Promise<void> {
  const { paths, place, plan } = site;
  const { repo } = paths;
  await buildWorkspace(site);
  const root = { directory: repo, json: readPackageJson(repo), byPath: false };
  if (root.json.scripts['heroku-postbuild']) await runScripts(['heroku-postbuild'], root, place);
  else if (root.json.scripts.build) await runScripts(['prebuild', 'build', 'postbuild'], root, place);
  else if (plan.build_command) {
    place.report({ type: 'step', text: `Running ${plan.build_command}` });
    await runStep('The build', shell(plan.build_command), place, 'build_failed');
  }
}

/** The latest stage at which a script of package.json may write to node_modules. */
export function scriptsWriteToModules(repo: string): 'building' | 'running' | undefined {
  const declared = usedPackages(repo).map((local) => scriptsOf(local));
  const has = (...names: string[]): boolean =>
    declared.some((scripts) => names.some((name) => scripts[name]));
  if (has('prestart')) return 'running';
  // A task runner has its cache there.
  if (installDirectory(repo) !== repo && taskRunner(installDirectory(repo))) return 'building';
  return has(...BEFORE_INSTALL, ...AFTER_INSTALL, 'build', 'heroku-postbuild') ? 'building' : undefined;
}

/** node_modules is best a real directory of the repository: bundlers and workspaces break on a link there. */
export function linkNodeModules({ repo, dependencies }: DeploymentPaths): void {
  const [inRepo, beside] = [join(repo, 'node_modules'), join(dependencies, 'node_modules')];
  const shipped = [beside, join(dependencies, 'nodejs/node_modules')].find((path) => existsSync(path));
  const [link, target] = existsSync(inRepo) ? [beside, inRepo] : [inRepo, shipped];
  if (!target || existsSync(link)) return;
  rmSync(link, { force: true });
  symlinkSync(relative(dirname(link), target), link);
}
