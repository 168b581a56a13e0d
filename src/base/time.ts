import { setImmediate, setTimeout } from 'node:timers/promises';

/** Milliseconds since the host booted: the same in every process, and unmoved by changes to the clock. */
export function sinceBoot(): number {
  return Number(process.hrtime.bigint() / 1_000_000n);
}

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return setTimeout(Math.max(0, ms), undefined, { signal });
}

/** Asks often at first and then less often. Returns false if `timeoutMs` passes first. */
export async function waitUntil(
  condition: () => boolean | Promise<boolean>,
  timeoutMs: number,
): Promise<boolean> {
  const deadline = sinceBoot() + timeoutMs;
  for (let pause = 2; !(await condition()); pause = Math.min(pause * 1.5, 100)) {
    if (sinceBoot() >= deadline) return false;
    await sleep(pause);
  }
  return true;
}

/** Stops waiting for `work` when `signal` aborts. The work itself goes on. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
  });
}

const SLICE_MS = 2;

/**
 * Walking thousands of small files is several times faster with synchronous calls. Awaiting the returned
 * function between them hands the event loop back every few milliseconds.
 */
export function pacer(signal?: AbortSignal): () => Promise<void> | undefined {
  let sliceEnd = performance.now() + SLICE_MS;
  const breathe = async (): Promise<void> => {
    await setImmediate();
    signal?.throwIfAborted();
    sliceEnd = performance.now() + SLICE_MS;
  };
  return () => (performance.now() < sliceEnd ? undefined : breathe());
}

export function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}
