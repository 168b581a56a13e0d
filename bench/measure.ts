import { readFileSync } from 'node:fs';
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
