import { join } from 'node:path';
import { ifExists, readHead } from '../base/files.ts';
import { existsSync, readdirSync, statSync } from '../base/guarded-fs.ts';
import { toUtf8 } from '../base/text.ts';
import { isExecutable } from '../content/stamp.ts';
import { configFolder, isOpenShiftApp } from '../gear/app-config.ts';

const LIFECYCLE = ['pre_build', 'build', 'prepare', 'deploy', 'post_deploy'] as const;
const CONTROL = ['pre_start', 'post_start', 'pre_stop', 'post_stop', 'pre_restart', 'post_restart'] as const;

export const HOOKS = [...LIFECYCLE, ...CONTROL, 'webhook' as const];
export type HookName = (typeof HOOKS)[number] | 'start';

/** With `_<cartridge>` added, these are sourced around the cartridge's own step. */
export const SOURCED_HOOKS = [...CONTROL, 'pre_build', 'post_build', 'pre_deploy', 'post_deploy'] as const;
export type SourcedHookName = (typeof SOURCED_HOOKS)[number];

export interface Script {
  path: string;
  /** Relative to the repository. */
  name: string;
  /** Why it is not run. */
  skipped?: string;
}

export function hooksFolder(repo: string): string {
  return `${configFolder(repo)}/action_hooks`;
}

export function filesIn(repo: string, folder: string): string[] {
  return (ifExists(() => readdirSync(join(repo, folder))) ?? []).sort();
}

export function findHook(repo: string, hook: HookName): Script | undefined {
  const folder = hooksFolder(repo);
  const files = filesIn(repo, folder);
  const file = files.includes(hook) ? hook : files.find((name) => name.toLowerCase() === hook);
  return file === undefined ? undefined : scriptAt(repo, `${folder}/${file}`);
}

/**
 * The plain one, then one with a version, such as `pre_start_nodejs-0.10`. No host has those runtimes now, so of
 * several, the newest is taken. They are sourced, and need no executable bit.
 */
export function findSourcedHooks(
  repo: string,
  hook: SourcedHookName,
  cartridge: string | undefined,
): Script[] {
  const folder = hooksFolder(repo);
  const files = cartridge ? filesIn(repo, folder).filter((name) => isFile(join(repo, folder, name))) : [];
  const stem = `${hook}_${cartridge}`;
  const versioned = files
    .filter((name) => name.toLowerCase().replace(/-\d+(\.\d+)*$/, '-') === `${stem}-`)
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  return [...files.filter((name) => name.toLowerCase() === stem).slice(-1), ...versioned.slice(-1)].map(
    (name) => ({
      path: join(repo, folder, name),
      name: `${folder}/${name}`,
    }),
  );
}

/** Every hook that an app of this cartridge has, whether or not it may run. */
export function allHooks(repo: string, cartridge: string | undefined): Script[] {
  const names: HookName[] = cartridge === 'diy' ? [...HOOKS, 'start'] : HOOKS;
  return [
    ...names.flatMap((hook) => findHook(repo, hook) ?? []),
    ...SOURCED_HOOKS.flatMap((hook) => findSourcedHooks(repo, hook, cartridge)),
  ];
}

/** Whether a hook has run for the last time once its deployment is sealed. */
export function runsInStaging({ name }: Script): boolean {
  return /\/(prepare|(pre_|post_)?build(_[^/]*)?)$/i.test(name);
}

export function scriptAt(repo: string, name: string): Script {
  const path = join(repo, name);
  if (!isFile(path)) return { path, name, skipped: 'it is not a file, or links to none.' };
  // OpenShift v2 skipped these, and repositories written for it switch hooks off that way.
  if (isOpenShiftApp(repo) && !isExecutable(statSync(path))) {
    return { path, name, skipped: `it is not executable. To run it: git update-index --chmod=+x ${name}` };
  }
  return { path, name };
}

/** The beginning of a script that will run, without its comments. */
export function textOf({ path, skipped }: Script): string {
  return skipped
    ? ''
    : toUtf8(readHead(path, 256 << 10))
        .toString()
        .replace(/^\s*#.*/gm, '')
        .trim();
}

export const MARKERS = ['hot_deploy', 'force_clean_build', 'use_npm'] as const;

export function hasMarker(repo: string, marker: (typeof MARKERS)[number]): boolean {
  return existsSync(join(repo, configFolder(repo), 'markers', marker));
}

function isFile(path: string): boolean {
  return existsSync(path) && statSync(path).isFile();
}
