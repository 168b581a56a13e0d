import type { PlanInput, PlanPart } from './plan.ts';

/** What one framework needs beyond its language's cartridge. */
export interface Framework {
  name: string;
  /** The file that shows that the app uses this framework, if it does. */
  detect: (app: PlanInput) => string | undefined;
  plan: (app: PlanInput) => PlanPart;
}

/** The plan of the first of `frameworks` that the app uses. */
export function frameworkPlan(frameworks: Framework[], app: PlanInput): PlanPart {
  for (const framework of frameworks) {
    const source = framework.detect(app);
    if (source !== undefined) return { framework: { value: framework.name, source }, ...framework.plan(app) };
  }
  return {};
}
