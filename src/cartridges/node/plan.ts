import { join, relative } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { workspacePlan } from '../monorepo/plan.ts';
import { installDirectory } from '../monorepo/workspace.ts';
import { frameworkPlan } from '../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../plan/plan.ts';
import { runtimeChoice } from '../toolchain/plan.ts';
import { bunPlan } from './bun.ts';
import { databasePlan } from './databases.ts';
import { NODE_FRAMEWORKS } from './frameworks/index.ts';
import { nx } from './frameworks/nx.ts';
import { readPackageJson } from './package-json.ts';
import { choosePackageManager, installCommand, mayUseBun } from './package-manager.ts';

export function planNodeApp(app: PlanInput): PlanPart & { source: string } {
  const source =
    ['package.json', 'project.json'].find((name) => existsSync(join(app.repo, name))) ?? 'server.js';
  const runtime = runtimeChoice('node', app, source);
  const plan = combine(
    { runtime },
    nodeSteps(app),
    workspacePlan(app),
    frameworkPlan([nx, ...NODE_FRAMEWORKS], app),
    databasePlan(app),
  );
  return { source, ...combine(plan, bunPlan(app, source, plan)) };
}

/** The install and the build that package.json asks for. */
export function nodeSteps(app: PlanInput): PlanPart {
  const { repo } = app;
  const top = installDirectory(repo);
  const { scripts } = readPackageJson(repo);
  const manager = choosePackageManager(repo, mayUseBun(app));
  const install = installCommand(manager, top).slice(0, 2).join(' ');
  const build = scripts['heroku-postbuild'] ?? scripts.build;
  return {
    install:
      top !== repo || readPackageJson(top).hasDependencies
        ? { value: install, source: relative(repo, join(top, manager.lockFile ?? 'package.json')) }
        : undefined,
    build: build ? { value: build, source: 'package.json' } : undefined,
  };
}
