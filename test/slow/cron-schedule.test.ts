// @module-tag slow
import { expect, onTestFinished, test, vi } from 'vitest';
import { startCronClock } from '../../src/agent/cron.ts';

test('over a Sunday that is the first of a month, each frequency comes due as often as its name says', async () => {
  vi.useFakeTimers({ now: new Date(2026, 1, 1, 0, 0, 30) });
  onTestFinished(() => void vi.useRealTimers());
  const counts = {};
  const stop = startCronClock((frequency) => (counts[frequency] = (counts[frequency] ?? 0) + 1));
  await vi.advanceTimersByTimeAsync(48 * 3600_000);
  stop();
  await vi.advanceTimersByTimeAsync(3600_000);
  expect(counts).toEqual({ minutely: 2880, hourly: 48, daily: 2, weekly: 1, monthly: 1 });
});
