import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // These only end a test that hangs: no test asserts how long anything takes.
    testTimeout: 240_000,
    hookTimeout: 240_000,
    expect: { poll: { timeout: 40_000, interval: 50 } },
    // Most of a test's time goes to waiting for other processes.
    maxWorkers: 3,
  },
});
