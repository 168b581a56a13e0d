import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ifExists } from '../base/files.ts';
import { isExecutable } from '../content/stamp.ts';
import { configFolder } from '../gear/app-config.ts';

export const HOOKS = ['pre_build', 'build', 'prepare', 'deploy', 'post_deploy'] as const;
export type HookName = (typeof HOOKS)[number];

/** Relative to the repository. */
export function hooksFolder(repo: string): string {
  return `${configFolder(repo)}/action_hooks`;
}

export function filesInHooksFolder(repo: string): string[] {
  return ifExists(() => readdirSync(join(repo, hooksFolder(repo)))) ?? [];
}

export type FoundHook = { path: string; name: string; skipped?: string };

export function findHook(repo: string, hook: HookName): FoundHook | undefined {
  if (!filesInHooksFolder(repo).includes(hook)) return undefined;
  const name = `${hooksFolder(repo)}/${hook}`;
  const path = join(repo, name);
  const stats = ifExists(() => statSync(path));
  if (!stats?.isFile()) return { path, name, skipped: 'it is not a file, or links to none.' };
  // OpenShift v2 skipped these, and repositories written for it switch hooks off that way.
  if (configFolder(repo) === '.openshift' && !isExecutable(stats)) {
    return { path, name, skipped: `it is not executable. To run it: git update-index --chmod=+x ${name}` };
  }
  return { path, name };
}

export function hasHooks(repo: string): boolean {
  return HOOKS.some((hook) => {
    const found = findHook(repo, hook);
    return found !== undefined && !found.skipped;
  });
}
