import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

/** Waits until the machine has been close to idle for 300 ms, or for ten seconds at most. */
export async function quiet(): Promise<void> {
  const busyTicks = (): number => {
    const [user = 0, nice = 0, system = 0, , waiting = 0] = readFileSync('/proc/stat', 'utf8')
      .split(/\s+/, 6)
      .slice(1)
      .map(Number);
    return user + nice + system + waiting;
  };
  for (let tries = 0; tries < 33; tries++) {
    const before = busyTicks();
    await setTimeout(300);
    if (busyTicks() - before <= 3) return;
  }
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

export function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN;
}

export function spread(values: number[]): string {
  return `${median(values).toFixed(0)} (${Math.min(...values).toFixed(0)} to ${Math.max(...values).toFixed(0)})`;
}

/** Of the medians. */
export function ratio(ours: number[], ...theirs: number[][]): string {
  return (median(ours) / theirs.reduce((sum, values) => sum + median(values), 0)).toFixed(2);
}

/** A process's resident memory in MiB: now, or with `VmHWM`, at its peak. */
export function memoryOf(pid: number | undefined, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) / 1024;
}

/** Of all a process's threads, in the kernel and out of it. */
export function cpuMs(pid: number | undefined): number {
  const nanoseconds = (task: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + nanoseconds(task), 0) / 1e6;
}

export function printTable(title: string, header: string[], rows: (string | number)[][]): void {
  const line = (cells: (string | number)[]): string => `| ${cells.join(' | ')} |`;
  console.log(
    [`\n${title}\n`, line(header), `|${'---|'.repeat(header.length)}`, ...rows.map(line)].join('\n'),
  );
}

/** Runs a benchmark, and closes what it uses, in order, at its end or at Ctrl-C. */
export async function closing<T>(parts: { close(): Promise<void> }[], work: () => Promise<T>): Promise<T> {
  const close = async (): Promise<void> => {
    for (const part of parts) await part.close();
  };
  const interrupt = (): void => void close().then(() => process.exit(130));
  process.once('SIGINT', interrupt);
  try {
    return await work();
  } finally {
    await close();
    process.off('SIGINT', interrupt);
  }
}
