import { readdirSync, readFileSync, readlinkSync, realpathSync } from 'node:fs';
import type { Address } from '../base/address.ts';
import { hasErrno } from '../base/errors.ts';
import { waitUntil } from '../base/time.ts';
import type { Instance } from '../gear/state.ts';
import { tcpSockets } from './tcp-sockets.ts';

/** A pid alone may by now be another program's. With its start time and the boot, it names one process ever. */
export type ProcessIdentity = Instance['process'];

interface ProcessEntry {
  pid: number;
  parent: number;
  session: number;
  started: number;
  zombie: boolean;
}

let bootId: string | undefined;

export function identify(pid: number): ProcessIdentity | undefined {
  const entry = readEntry(pid);
  return entry && { pid, started: entry.started, boot: currentBoot() };
}

export function isRunning({ pid, started, boot }: ProcessIdentity): boolean {
  const entry = readEntry(pid);
  return boot === currentBoot() && entry?.started === started && !entry.zombie;
}

/**
 * The live processes of an instance or a command: those of the session that `leader` began, and those that left it, as
 * daemons do, but still have `marker` in their environment.
 */
export function familyOf(leader: ProcessIdentity, marker: string): number[] {
  if (leader.boot !== currentBoot()) return [];
  const now = readEntry(leader.pid);
  // The kernel reuses no pid while a session has that number, so a stranger with it means that ours is empty.
  const sessionIsOurs = !now || now.started === leader.started;
  return liveProcesses()
    .filter(({ started }) => started >= leader.started)
    .filter(
      ({ pid, session }) => (sessionIsOurs && session === leader.pid) || variablesOf(pid).includes(marker),
    )
    .map(({ pid }) => pid);
}

/** One process of each session that `ancestor` or a descendant of it is in. */
export function sessionsBelow(ancestor: number): number[] {
  const all = liveProcesses();
  const found = all.filter(({ pid }) => pid === ancestor);
  for (const { pid } of found) found.push(...all.filter(({ parent }) => parent === pid));
  return [...new Map(found.map(({ session, pid }) => [session, pid])).values()];
}

/** The processes, no older than `leader`, that listen on exactly this IPv4 address. */
export function listenersOn({ host, port }: Address, leader: ProcessIdentity): number[] {
  const sockets = tcpSockets()
    .filter(({ local, state }) => state === 'listening' && local.host === host && local.port === port)
    .map(({ inode }) => `socket:[${inode}]`);
  if (sockets.length === 0 || leader.boot !== currentBoot()) return [];
  const holds = (pid: number): boolean => openFiles(pid).some(({ target }) => sockets.includes(target));
  return liveProcesses().flatMap(({ pid, started }) =>
    started >= leader.started && holds(pid) ? [pid] : [],
  );
}

/** Whether a process has the file open for writing, as far as this user may see. */
export function isBeingWritten(path: string): boolean {
  const real = realpathSync(path);
  const forWriting = (pid: number, fd: string): boolean =>
    /^flags:\s+\d*[1235-7]$/m.test(readProc(`${pid}/fdinfo/${fd}`) ?? '');
  return liveProcesses().some(({ pid }) =>
    openFiles(pid).some(({ fd, target }) => target === real && forWriting(pid, fd)),
  );
}

/** Its real user id. */
export function userOf(pid: number): number | undefined {
  const uid = /^Uid:\s+(\d+)/m.exec(readProc(`${pid}/status`) ?? '')?.[1];
  return uid === undefined ? undefined : Number(uid);
}

export function processesOfUser(uid: number): number[] {
  return liveProcesses().flatMap(({ pid }) => (userOf(pid) === uid ? [pid] : []));
}

export function commandLineOf(pid: number): string[] {
  return readProc(`${pid}/cmdline`)?.split('\0') ?? [];
}

export function commandLines(): string[][] {
  return liveProcesses().map(({ pid }) => commandLineOf(pid));
}

/** A process's working directory and open files, by the paths that they have now. */
export function pathsInUseBy(pid: number): string[] {
  return [
    fromProc(() => readlinkSync(`/proc/${pid}/cwd`)) ?? '',
    ...openFiles(pid).map(({ target }) => target),
  ];
}

/** Every live process with its environment as NAME=value, where this user may read it. */
export function processEnvironments(): { pid: number; variables: string[] }[] {
  return liveProcesses().map(({ pid }) => ({ pid, variables: variablesOf(pid) }));
}

/** Sends SIGKILL until `list` is empty, so that what was forked in the meantime goes too. */
export async function killAll(list: () => number[]): Promise<void> {
  const gone = await waitUntil(() => list().map((pid) => signalProcess(pid, 'SIGKILL')).length === 0, 10_000);
  if (!gone) throw new Error(`Processes ${list().join(', ')} survive SIGKILL.`);
}

/** One that is gone already is no error. */
export function signalProcess(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch (error) {
    if (!hasErrno(error, 'ESRCH', 'EPERM')) throw error;
  }
}

function liveProcesses(): ProcessEntry[] {
  return readdirSync('/proc').flatMap((name) => {
    const entry = /^\d+$/.test(name) ? readEntry(Number(name)) : undefined;
    return entry && !entry.zombie && entry.pid !== process.pid ? [entry] : [];
  });
}

// proc_pid_stat(5). The command's name comes second, in brackets, and may itself hold spaces and brackets.
function readEntry(pid: number): ProcessEntry | undefined {
  const stat = readProc(`${pid}/stat`);
  if (!stat) return undefined;
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  // A process shows as a zombie once its first thread has ended, while its other threads still hold its port.
  const zombie = (fields[0] === 'Z' || fields[0] === 'X') && Number(fields[17]) <= 1;
  return { pid, zombie, parent: Number(fields[1]), session: Number(fields[3]), started: Number(fields[19]) };
}

function openFiles(pid: number): { fd: string; target: string }[] {
  const descriptors = fromProc(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return descriptors.map((fd) => ({
    fd,
    target: fromProc(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? '',
  }));
}

export function variablesOf(pid: number): string[] {
  return readProc(`${pid}/environ`)?.split('\0') ?? [];
}

function currentBoot(): string {
  bootId ??= readProc('sys/kernel/random/boot_id')?.trim() ?? '';
  return bootId;
}

function readProc(path: string): string | undefined {
  return fromProc(() => readFileSync(`/proc/${path}`, 'utf8'));
}

/** Undefined for a process that has just ended, or is another user's. */
function fromProc<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (hasErrno(error, 'ENOENT', 'ESRCH', 'EACCES', 'EPERM')) return undefined;
    throw error;
  }
}
