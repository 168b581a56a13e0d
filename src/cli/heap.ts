import { Session } from 'node:inspector';
import { setFlagsFromString } from 'node:v8';

const LOOK_EVERY_MS = 5000;
const IDLE_BELOW = 0.05;
const WORTH_BYTES = 4 << 20;

/** A daemon works in bursts, and V8 by itself would keep the memory of the largest for good. */
export function keepHeapSmall(): void {
  // By default the old generation grows fourfold before it is collected, and the young one to 48 MiB.
  setFlagsFromString('--heap-growing-percent=20');
  setFlagsFromString('--semi-space-growth-factor=1');
  const heap = (): number => process.memoryUsage().heapTotal;
  let [least, since] = [0, performance.eventLoopUtilization()];
  const look = (): void => {
    const idle = performance.eventLoopUtilization(since).utilization < IDLE_BELOW;
    since = performance.eventLoopUtilization();
    if (idle && heap() > least * 1.1 + WORTH_BYTES) collect(() => (least = heap()));
  };
  setInterval(look, LOOK_EVERY_MS).unref();
}

/** The one kind of collection that also gives pages back to the system. The session opens no port. */
function collect(then: () => void): void {
  const session = new Session();
  session.connect();
  session.post('HeapProfiler.collectGarbage', () =>
    setImmediate(() => {
      session.disconnect();
      then();
    }),
  );
}
