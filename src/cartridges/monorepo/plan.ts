import { join, relative } from 'node:path';
import type { Choice, PlanInput, PlanPart } from '../plan/plan.ts';
import { NX_SETTINGS } from './nx.ts';
import { usedMembers } from './packages.ts';
import { hasTurboBuild, TURBO_SETTINGS } from './turbo.ts';
import { installDirectory, taskRunner } from './workspace.ts';

/** What a workspace adds to the plan of a Node app. The settings are for scripts of the app that call the task runner. */
export function workspacePlan({ repo, legacy }: PlanInput): PlanPart {
  const top = installDirectory(repo);
  const runner = taskRunner(top);
  const env = runner && !legacy ? { turbo: TURBO_SETTINGS, nx: NX_SETTINGS }[runner] : undefined;
  return { env, members: builtFirst(repo, top, runner) };
}

function builtFirst(repo: string, top: string, runner: string | undefined): Choice | undefined {
  // Nx may infer a build target for a package that has no such script.
  const members = usedMembers(repo).filter(({ json }) => runner === 'nx' || json.scripts.build);
  if (members.length === 0) return undefined;
  const names = members.map(({ directory }) => relative(top, directory)).join(', ');
  const tool = runner === 'nx' ? 'Nx' : runner && hasTurboBuild(top) ? 'Turborepo' : undefined;
  return tool
    ? { value: `${names}, built first with ${tool}`, source: relative(repo, join(top, `${runner}.json`)) }
    : { value: `${names}, built first`, source: 'package.json' };
}
