import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { GearError, hasErrno, messageOf } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { formatSize } from '../base/sizes.ts';
import { type AppUser, type Tenancy, tenancyAt } from '../base/tenancy.ts';
import { waitUntil } from '../base/time.ts';
import { signalProcess } from './process-table.ts';

// Each instance and each command has a cgroup to itself, so that no build or new version can starve the one that serves.

const CONTROLLERS = { memory_limit: 'memory', process_limit: 'pids' } as const;
type Limit = keyof typeof CONTROLLERS;
const LIMITS = Object.keys(CONTROLLERS) as Limit[];

/** The directory in which to make cgroups for a limit, or why there is none. */
type Parent = { path: string; version: 1 | 2 } | { why: string };

let parents: Record<Limit, Parent> | undefined;
/** Where this agent and earlier ones of its home have made cgroups. */
const known = new Set<string>();

/** Finds where limits can be applied, and returns the directories that may have cgroups of this home's apps. */
export function openCgroups(earlier: string[]): string[] {
  parents = { memory_limit: usableParent('memory'), process_limit: usableParent('pids') };
  for (const path of earlier) if (existsSync(path)) known.add(path);
  for (const parent of Object.values(parents)) if ('path' in parent) known.add(parent.path);
  return [...known];
}

/** A sentence for each limit that a gear has set and that does not hold. */
export function unappliedLimits(home: string, settings: Record<Limit, number>): string[] {
  return LIMITS.flatMap((limit) => {
    const parent = (tenancyAt(home) && parents?.[limit]) ?? { why: 'the agent runs without --isolate' };
    return settings[limit] > 0 && 'why' in parent ? [`${limit} is not applied: ${parent.why}.`] : [];
  });
}

/** Makes the cgroups of one instance or command, and returns the files by which a process joins them. */
export function makeCgroups(tenancy: Tenancy, id: string): string[] {
  const limits = tenancy.limits();
  const files = LIMITS.flatMap((limit) => {
    const parent = parents?.[limit];
    if (!limits[limit] || !parent || 'why' in parent) return [];
    const path = join(parent.path, nameOf(tenancy.user, id));
    try {
      mkdirSync(path, { recursive: true });
      setLimit(path, parent.version, limit, limits[limit]);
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
      return `ran out of memory (memory_limit is ${formatSize(Number(read('memory.max', 'memory.limit_in_bytes')))})`;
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

/** From the text of /proc/self/cgroup and /proc/self/mountinfo. */
export function parentFor(controller: string, memberships: string, mounts: string): Parent {
  const own = memberships.split('\n').map((line) => /^\d+:([^:]*):(.*)$/.exec(line) ?? []);
  const v1 = own.find(([, names]) => names?.split(',').includes(controller));
  const cgroup = (v1 ?? own.find(([, names]) => names === ''))?.[2];
  for (const line of mounts.split('\n')) {
    const [, root, mountPoint, type, options] =
      /^\S+ \S+ \S+ (\S+) (\S+) .* - (\S+) \S+ (\S+)$/.exec(line) ?? [];
    const fits = v1 ? type === 'cgroup' && options?.split(',').includes(controller) : type === 'cgroup2';
    if (!fits || !cgroup || !root || !mountPoint || relative(root, cgroup).startsWith('..')) continue;
    const path = join(mountPoint, relative(root, cgroup));
    if (v1) return { path, version: 1 };
    // A cgroup whose children have limits can hold no process. Were that the unit's own, systemd could not start the
    // agent in it again while apps live on. So the agent must have been started in a child of it.
    if (basename(cgroup) === 'agent') return { path: dirname(path), version: 2 };
    if (cgroup === '/') return { path, version: 2 };
    return {
      why: "on cgroup v2 the agent's unit needs Delegate=yes and DelegateSubgroup=agent (systemd 254)",
    };
  }
  return { why: `this host has no ${controller} cgroup` };
}

function usableParent(controller: string): Parent {
  try {
    const own = (name: string): string => readFileSync(`/proc/self/${name}`, 'utf8');
    const parent = parentFor(controller, own('cgroup'), own('mountinfo'));
    if ('why' in parent) return parent;
    if (parent.version === 2) writeFileSync(join(parent.path, 'cgroup.subtree_control'), `+${controller}`);
    const trial = join(parent.path, `gear-trial-${process.pid}`);
    mkdirSync(trial, { recursive: true });
    rmdirSync(trial);
    return parent;
  } catch (error) {
    return { why: `the agent can make no ${controller} cgroup (${messageOf(error)})` };
  }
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
