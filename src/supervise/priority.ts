import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { GearError } from '../base/errors.ts';
import { readIfExists } from '../base/files.ts';
import { hostPath } from '../gear/environment.ts';
import { findOnPath } from './path.ts';
import { sessionsBelow } from './process-table.ts';

// A build yields to the apps that are serving. It is never put in an idle class, where a busy app could stop it for good.

/** Beside a busy process of the usual priority, this gets a tenth of a CPU. */
const NICENESS = 10;
/** The same tenth for a cgroup, whose usual share is 1024. */
export const CPU_SHARES = 110;
const RENICE_EVERY_MS = 1000;

// With autogroups, the kernel shares CPU between sessions first, and `nice` counts only within one. See sched(7).
const YIELD = `{ echo 1000 >/proc/self/oom_score_adj; echo ${NICENESS} >/proc/self/autogroup; } 2>/dev/null; exec "$@"`;

/** How shells, npm, Go and others say that a child of theirs got SIGKILL. */
const SAYS_KILLED = /\b(SIGKILL|killed|signal:? 9|137)\b/i;

let tools: string[] | undefined;

/** Wraps a command, which must be started in a session of its own. All that it starts inherits the settings. */
export function yielding(argv: string[]): string[] {
  tools ??= [...ifOnHost('nice', '-n', `${NICENESS}`), ...ifOnHost('ionice', '-t', '-c', '2', '-n', '7')];
  return ['/bin/sh', '-c', YIELD, 'gear', ...tools, ...argv];
}

/**
 * Keeps lowering the autogroups below `pid`, until the returned function is called. Task runners and container runtimes
 * start sessions of their own, and the kernel lets only root change more than one autogroup in 100 ms.
 */
export function keepYielding(pid: number): () => void {
  const timer = setInterval(() => {
    for (const member of sessionsBelow(pid)) {
      const path = `/proc/${member}/autogroup`;
      try {
        if (readFileSync(path, 'utf8').endsWith(' nice 0\n')) writeFileSync(path, `${NICENESS}`);
      } catch {
        // The process has ended, the kernel has no autogroups, or the next round will try again.
      }
    }
  }, RENICE_EVERY_MS);
  return () => clearInterval(timer);
}

/**
 * Call this before a command, and the returned function if the command fails. That throws if the kernel has killed a
 * process for memory meanwhile, and the status or the end of the output shows that it was one of the command's.
 */
export function watchForMemoryKill(name: string, code: GearError['code']) {
  const before = memoryKills();
  return (status: number, output: string): void => {
    if (memoryKills() === before || !SAYS_KILLED.test(`${status} ${output}`)) return;
    throw new GearError(
      code,
      `${name} ran out of memory, and the kernel killed it.`,
      'Give the host more memory or swap, or raise memory_limit if the app has one. Or build elsewhere, and deploy an artifact.',
    );
  };
}

/** Whether a new cgroup at the top of the hierarchy can be given CPU_SHARES, on cgroup v1 or v2. */
export function hasCpuCgroups(): boolean {
  const controllers = readIfExists('/sys/fs/cgroup/cgroup.subtree_control')?.toString() ?? '';
  return /\bcpu\b/.test(controllers) || existsSync('/sys/fs/cgroup/cpu/cpu.shares');
}

/** Counts those in any cgroup too. */
function memoryKills(): string | undefined {
  try {
    return /^oom_kill (\d+)/m.exec(readFileSync('/proc/vmstat', 'utf8'))?.[1];
  } catch {
    // Some containers hide the file.
    return undefined;
  }
}

function ifOnHost(program: string, ...args: string[]): string[] {
  const path = findOnPath(program, hostPath());
  return path ? [path, ...args] : [];
}
