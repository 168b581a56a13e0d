import { join } from 'node:path';
import { z } from 'zod';
import { ifExists, readHead } from '../../base/files.ts';
import { rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { type Plan, planSchema } from './plan.ts';

const MOST_BYTES = 256 << 10;
const storedSchema = z.object({ format: z.literal(1), plan: planSchema });

/** The parts of a plan that only describe it, that concern its build, or that a deployment records elsewhere too. */
const NOT_READ_AT_RUN_TIME: string[] = [
  'cartridge',
  'legacy',
  'directory',
  'framework',
  'runtime',
  'install',
  'build',
  'start',
  'release',
  'workers',
  'members',
  'overrides',
  'packages',
  'build_command',
  'extra_packages',
  'build_env',
  'caches',
  'asset_paths',
  'notes',
] satisfies (keyof Plan)[];

/** Undefined for a deployment that was built with no plan. Such a one runs as its cartridge alone says. */
export function storedPlan(paths: DeploymentPaths): Plan | undefined {
  try {
    const text = ifExists(() => readHead(planFile(paths), MOST_BYTES))?.toString();
    return text ? storedSchema.parse(JSON.parse(text)).plan : undefined;
  } catch {
    // An artifact may have a file of its own there.
    return undefined;
  }
}

export function storePlan(paths: DeploymentPaths, plan: Plan): void {
  rmSync(planFile(paths), { force: true });
  writeFileSync(planFile(paths), `${JSON.stringify(storedSchema.parse({ format: 1, plan }), null, 2)}\n`);
}

/** A legacy app goes without a plan that would change nothing, so that the same commit keeps the id that it had. */
export function dropNeedlessPlan(paths: DeploymentPaths, plan: Plan | undefined): void {
  if (plan?.legacy && runtimeParts(plan).length === 0) rmSync(planFile(paths), { force: true });
}

/** The names of the parts of a plan that change how its deployment runs. */
export function runtimeParts(plan: Plan): string[] {
  return Object.entries(plan).flatMap(([part, value]) => {
    const isEmpty = value === undefined || (typeof value === 'object' && Object.keys(value).length === 0);
    return isEmpty || NOT_READ_AT_RUN_TIME.includes(part) ? [] : part;
  });
}

function planFile({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'gearshift-plan.json');
}
