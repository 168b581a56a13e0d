import { dirname, join, relative } from 'node:path';
import { mkdirSync, rmSync, symlinkSync } from '../base/guarded-fs.ts';
import { runStep } from '../supervise/command.ts';
import type { BuildSite, Cartridge } from './cartridge.ts';
import { isGoApp } from './go/detect.ts';
import { lacksChecksums, planGoApp } from './go/plan.ts';
import { chooseTargets } from './go/targets.ts';
import { goPlace, pathWithGo, requireGo, selectToolchain } from './go/toolchain.ts';
import { hasBuildScript, installWithNodeModules } from './node/assets.ts';
import { runBuildScript } from './node/build.ts';

// The first two keep the build directory and any repository above it out of the program, so a commit always gives the
// same deployment. The last lets the module cache be deleted.
const FLAGS = ['-trimpath', '-buildvcs=false', '-modcacherw'];

/** Compiles the app's programs into bin/. A gear that is sent the deployment needs no Go. */
export const go: Cartridge = {
  name: 'go',
  defaultStrategy: 'blue-green',
  hotDeploy: 'replace',
  later: true,
  detect: isGoApp,
  plan: planGoApp,
  preBuild: async ({ place }) => requireGo(place),
  build,
  writesToDependencies: (repo) => (hasBuildScript(repo) ? 'building' : undefined),
  environment: (env, { repo }) => ({ ...env, PATH: `${join(repo, 'bin')}:${pathWithGo(env.PATH)}` }),
  webCommand: () => undefined,
};

async function build(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  // A program may embed what the script builds.
  if (hasBuildScript(repo)) await runBuildScript(await installWithNodeModules(site, 'go', async () => {}));
  const { builds, links } = chooseTargets(repo);
  const place = goPlace(site, lacksChecksums(repo) ? [...FLAGS, '-mod=mod'] : FLAGS);
  place.report({ type: 'step', text: `Compiling with Go ${await selectToolchain(place)}` });
  for (const args of builds) await runStep('go build', ['go', 'build', ...args], place, 'build_failed');
  for (const { path, name } of links) {
    const link = join(repo, path);
    mkdirSync(dirname(link), { recursive: true });
    rmSync(link, { force: true });
    symlinkSync(relative(dirname(link), join(repo, 'bin', name)), link);
  }
}
