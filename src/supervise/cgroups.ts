import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { GearError, hasErrno, messageOf } from '../base/errors.ts';
import { ifExists, readIfExists } from '../base/files.ts';
import { formatSize } from '../base/sizes.ts';
import { type AppUser, type Tenancy, tenancyAt } from '../base/tenancy.ts';
import { waitUntil } from '../base/time.ts';
import { signalProcess } from './process-table.ts';

// Each instance and each command has a cgroup to itself, so that no build or new version can starve the one that serves.

const CONTROLLERS = { memory_limit: 'memory', process_limit: 'pids' } as const;
export type Limit = keyof typeof CONTROLLERS;
export const LIMITS = Object.keys(CONTROLLERS) as Limit[];

/** Why a limit cannot apply. */
export interface Obstacle {
  why: string;
  fix: string;
}

/** The directory in which to make cgroups for a limit, or why there is none. */
type Parent = { path: string; version: 1 | 2 } | Obstacle;

const INSTALL = 'As root, and with all the flags that you want: gear install';
const NOT_ISOLATED: Obstacle = { why: 'the agent runs without --isolate', fix: INSTALL };

/**
 * On cgroup v2, apps with limits are in another unit than the agent, and `nice` counts only within a unit. So builds run in
 * a unit of low weight, which `gear install` makes beside that of the apps.
 */
export const BUILDS_UNIT = 'gearshift-builds.service';

let parents: Record<Limit, Parent> | undefined;
let buildsCgroup: string | undefined;
/** Where this agent and earlier ones of its home have made cgroups. */
const known = new Set<string>();

/** Finds where limits belong, and returns the directories that may have cgroups of this home's apps. */
export function openCgroups(earlier: string[], delegated: string | undefined): string[] {
  const own = (name: string): string => readIfExists(`/proc/self/${name}`)?.toString() ?? '';
  const find = (limit: Limit): Parent =>
    parentFor(CONTROLLERS[limit], own('cgroup'), own('mountinfo'), delegated);
  parents = { memory_limit: find('memory_limit'), process_limit: find('process_limit') };
  const apps = parents.memory_limit;
  if (delegated && 'path' in apps && apps.version === 2) buildsCgroup = join(dirname(apps.path), BUILDS_UNIT);
  if (buildsCgroup) known.add(buildsCgroup);
  for (const path of earlier) if (existsSync(path)) known.add(path);
  for (const parent of Object.values(parents)) if ('path' in parent) known.add(parent.path);
  return [...known];
}

/** What would keep a limit from applying to a process that started now. */
export function obstacleTo(limit: Limit): Obstacle | undefined {
  const parent = usableParent(limit);
  return 'why' in parent ? parent : undefined;
}

/** A sentence for each limit that a gear has set and that does not hold. */
export function unappliedLimits(home: string, settings: Record<Limit, number>): string[] {
  return LIMITS.filter((limit) => settings[limit] > 0).flatMap((limit) => {
    const obstacle = tenancyAt(home) ? obstacleTo(limit) : NOT_ISOLATED;
    return obstacle ? [`${limit} is not applied: ${obstacle.why}.`] : [];
  });
}

/** Makes the cgroups of one instance or command, and returns the files by which a process joins them. */
export function makeCgroups(tenancy: Tenancy, id: string, isBuild = false): string[] {
  const limits = tenancy.limits();
  const builds = isBuild ? usableBuildsCgroup() : undefined;
  const files = LIMITS.flatMap((limit) => {
    if (!limits[limit] && !builds) return [];
    const parent = builds ?? usableParent(limit);
    if ('why' in parent) return [];
    const path = join(parent.path, nameOf(tenancy.user, id));
    try {
      mkdirSync(path, { recursive: true });
      if (limits[limit]) setLimit(path, parent.version, limit, limits[limit]);
    } catch (error) {
      tryRemove(path);
      throw new GearError(
        'isolation_failed',
        `${limit} could not be applied: ${messageOf(error)}.`,
        `Run \`gear doctor\` on the host, or lift the limit: gear config ${limit} 0`,
      );
    }
    return [join(path, 'cgroup.procs')];
  });
  return [...new Set(files)];
}

/** Says so if the kernel has killed a process of this instance or command for memory. */
export function memoryKill(home: string, id: string): string | undefined {
  for (const path of cgroupsOf(home, id)) {
    const read = (...names: string[]): string =>
      names.map((name) => ifExists(() => readFileSync(join(path, name), 'utf8')) ?? '').join('');
    if (/^oom_kill [1-9]/m.test(read('memory.events', 'memory.oom_control')))
      return `ran out of memory${limitText(Number(read('memory.max', 'memory.limit_in_bytes')))}`;
  }
  return undefined;
}

/** Kills whatever is still in them. */
export async function removeCgroups(home: string, id: string): Promise<void> {
  for (const path of cgroupsOf(home, id)) await empty(path);
}

/** Removes all of a user's cgroups but those of the instances `kept`. */
export async function sweepCgroups(directories: string[], user: AppUser, kept: string[] = []): Promise<void> {
  for (const directory of directories) {
    for (const name of ifExists(() => readdirSync(directory)) ?? []) {
      if (name.startsWith(nameOf(user, '')) && !kept.some((id) => name === nameOf(user, id)))
        await empty(join(directory, name));
    }
  }
}

/** From the text of /proc/self/cgroup and /proc/self/mountinfo, and the agent's --cgroup. */
export function parentFor(
  controller: string,
  memberships: string,
  mounts: string,
  delegated?: string,
): Parent {
  const own = memberships.split('\n').map((line) => /^\d+:([^:]*):(.*)$/.exec(line) ?? []);
  const v1 = own.find(([, names]) => names?.split(',').includes(controller));
  const cgroup = v1?.[2] ?? delegated ?? own.find(([, names]) => names === '')?.[2];
  for (const line of mounts.split('\n')) {
    const [, root, mountPoint, type, options] =
      /^\S+ \S+ \S+ (\S+) (\S+) .* - (\S+) \S+ (\S+)$/.exec(line) ?? [];
    const fits = v1 ? type === 'cgroup' && options?.split(',').includes(controller) : type === 'cgroup2';
    if (!fits || !cgroup || !root || !mountPoint || relative(root, cgroup).startsWith('..')) continue;
    const path = join(mountPoint, relative(root, cgroup));
    if (v1) return { path, version: 1 };
    // A cgroup whose children have limits can hold no process, unless it is the root. Were that the agent's own,
    // systemd could not start the agent in it again while apps live on.
    if (delegated || cgroup === '/') return { path, version: 2 };
    return { why: 'on cgroup v2 the agent needs --cgroup', fix: INSTALL };
  }
  return {
    why: `this host has no ${controller} cgroup`,
    fix: `Mount the cgroup file system, with the ${controller} controller, and restart the agent.`,
  };
}

/** Tried at each use, since a cgroup that is another unit's can go and come back while the agent runs. */
function usableParent(limit: Limit, parent = parents?.[limit] ?? NOT_ISOLATED): Parent {
  if ('why' in parent) return parent;
  const controller = CONTROLLERS[limit];
  try {
    if (parent.version === 2)
      writeFileSync(join(parent.path, 'cgroup.subtree_control'), `+${controller}`, { flag: 'r+' });
    const trial = join(parent.path, `gear-trial-${process.pid}`);
    mkdirSync(trial, { recursive: true });
    rmdirSync(trial);
    return parent;
  } catch (error) {
    return {
      why: `the agent can make no ${controller} cgroup (${messageOf(error)})`,
      fix: existsSync(parent.path)
        ? `Let root write to ${parent.path}, and give that cgroup the ${controller} controller${parent.version === 2 ? ' and no process of its own' : ''}.`
        : 'Make the cgroup that --cgroup names. After `gear install`, that is: systemctl restart gearshift-apps',
    };
  }
}

/** Undefined where the builds' unit does not run, as on a host that an earlier `gear install` has set up. */
function usableBuildsCgroup(): Parent | undefined {
  const parent = buildsCgroup === undefined ? undefined : ({ path: buildsCgroup, version: 2 } as const);
  return parent && LIMITS.every((limit) => usableParent(limit, parent) === parent) ? parent : undefined;
}

/** A build's cgroup may have no limit. */
function limitText(bytes: number): string {
  return Number.isNaN(bytes) ? '' : ` (memory_limit is ${formatSize(bytes)})`;
}

function setLimit(path: string, version: 1 | 2, limit: Limit, value: number): void {
  const set = (name: string, to: number): void => writeFileSync(join(path, name), String(to));
  if (limit === 'process_limit') return set('pids.max', value);
  set(version === 2 ? 'memory.max' : 'memory.limit_in_bytes', value);
  // Otherwise the excess would only go to swap.
  const swap = version === 2 ? 'memory.swap.max' : 'memory.memsw.limit_in_bytes';
  if (existsSync(join(path, swap))) set(swap, version === 2 ? 0 : value);
}

function cgroupsOf(home: string, id: string): string[] {
  const user = tenancyAt(home)?.user;
  return user ? [...known].map((parent) => join(parent, nameOf(user, id))).filter(existsSync) : [];
}

function nameOf({ uid }: AppUser, id: string): string {
  return `gear-${uid}-${id}`;
}

/** One that will not empty is left to the next agent's sweep. */
async function empty(path: string): Promise<void> {
  await waitUntil(() => {
    const members = ifExists(() => readFileSync(join(path, 'cgroup.procs'), 'utf8')) ?? '';
    for (const pid of members.split('\n').map(Number)) if (pid > 1) signalProcess(pid, 'SIGKILL');
    return tryRemove(path);
  }, 10_000);
}

function tryRemove(path: string): boolean {
  try {
    rmdirSync(path);
    return true;
  } catch (error) {
    return !hasErrno(error, 'EBUSY');
  }
}
