import { join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { frameworkPlan } from '../plan/framework.ts';
import { combine, type PlanInput, type PlanPart } from '../plan/plan.ts';
import { runtimeChoice } from '../toolchain/plan.ts';
import { databasePlan } from './databases.ts';
import { NODE_FRAMEWORKS } from './frameworks/index.ts';
import { readPackageJson } from './package-json.ts';
import { choosePackageManager, installCommand } from './package-manager.ts';

export function planNodeApp(app: PlanInput): PlanPart & { source: string } {
  const source = existsSync(join(app.repo, 'package.json')) ? 'package.json' : 'server.js';
  return {
    source,
    runtime: runtimeChoice('node', app, source),
    ...combine(nodeSteps(app), frameworkPlan(NODE_FRAMEWORKS, app), databasePlan(app)),
  };
}

/** The install and the build that package.json asks for. */
export function nodeSteps({ repo }: PlanInput): PlanPart {
  const { scripts, hasDependencies } = readPackageJson(repo);
  const manager = choosePackageManager(repo);
  const install = installCommand(manager, repo).slice(0, 2).join(' ');
  const build = scripts['heroku-postbuild'] ?? scripts.build;
  return {
    install: hasDependencies ? { value: install, source: manager.lockFile ?? 'package.json' } : undefined,
    build: build ? { value: build, source: 'package.json' } : undefined,
  };
}
