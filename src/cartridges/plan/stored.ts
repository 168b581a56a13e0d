import { join } from 'node:path';
import { z } from 'zod';
import { ifExists, readHead } from '../../base/files.ts';
import { rmSync, writeFileSync } from '../../base/guarded-fs.ts';
import type { DeploymentPaths } from '../../gear/paths.ts';
import { type Plan, planSchema } from './plan.ts';

const MOST_BYTES = 256 << 10;
const storedSchema = z.object({ format: z.literal(1), plan: planSchema });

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

function planFile({ dependencies }: DeploymentPaths): string {
  return join(dependencies, 'gearshift-plan.json');
}
