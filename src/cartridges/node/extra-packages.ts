import { dirname, join } from 'node:path';
import { mkdirSync, renameSync, rmSync } from '../../base/guarded-fs.ts';
import { runStep, type Workplace } from '../../supervise/command.ts';
import type { Plan } from '../plan/plan.ts';

const NPM_INSTALL = [
  'npm',
  'install',
  '--no-save',
  '--no-package-lock',
  '--no-audit',
  '--no-fund',
  '--ignore-scripts',
  // The package gets its own dependencies inside it, and finds its peers among the app's.
  '--install-strategy=shallow',
  '--legacy-peer-deps',
];

/** Adds the plan's packages to node_modules. The app's own package manager, and its lock file, know nothing of them. */
export async function installExtraPackages(repo: string, plan: Plan, place: Workplace): Promise<void> {
  for (const { name, from } of plan.extra_packages ?? []) {
    place.report({ type: 'step', text: `Installing ${from} as ${name}` });
    const [scratch, target] = [join(repo, '.gear-extra-package'), join(repo, 'node_modules', name)];
    await runStep(
      `The install of ${from}`,
      [...NPM_INSTALL, '--prefix', scratch, `${name}@npm:${from}`],
      place,
      'build_failed',
    );
    rmSync(target, { recursive: true, force: true });
    mkdirSync(dirname(target), { recursive: true });
    renameSync(join(scratch, 'node_modules', name), target);
    rmSync(scratch, { recursive: true, force: true });
  }
}
