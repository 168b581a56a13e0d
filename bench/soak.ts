import { join } from 'node:path';
import { succeeded } from '../tools/sandbox.ts';
import { Soak } from '../tools/soak.ts';
import { liveHeapOf } from './heap.ts';
import { closing, memoryOf, printTable } from './measure.ts';

// Whether anything grows with the number of deploys. docs/performance.md explains the method.
const [PUSHES, EVERY, WARM_UP] = [300, 30, 90];
const COLUMNS = [
  ...['Agent', 'Router', 'Log keeper'].map((name) => `${name}, resident MiB`),
  ...['Agent', 'Router', 'Log keeper'].map((name) => `${name}, live heap KiB`),
  ...['Agent', 'Router', 'Log keeper'].map((name) => `${name}, descriptors`),
  'Processes',
  ...['Deployments', 'Cache', 'Logs', 'git'].map((name) => `${name}, KiB`),
];

const soak = new Soak();
await closing([soak], async () => {
  await soak.start();
  const samples: { pushes: number; values: number[] }[] = [];
  for (let pushes = EVERY; pushes <= PUSHES; pushes += EVERY) {
    await soak.changeDependencies();
    for (let round = 0; round < EVERY / 10; round++) await soak.round();
    samples.push({ pushes, values: await sample() });
  }

  const warm = samples.filter(({ pushes }) => pushes >= WARM_UP);
  const slopes = COLUMNS.map((_, column) =>
    slope(warm.map(({ pushes, values }) => [pushes, values[column] ?? 0])),
  );
  printTable(
    `${PUSHES} pushes, of which a fifth fail, and ${PUSHES / 10} rollbacks; ${soak.served} requests served, ${soak.failures.length} lost`,
    ['Pushes', ...COLUMNS],
    [
      ...samples.map(({ pushes, values }) => [pushes, ...values.map((value) => Number(value.toFixed(1)))]),
      [`per 100, from ${WARM_UP} on`, ...slopes.map((each) => Number((100 * each).toFixed(1)))],
    ],
  );
});

async function sample(): Promise<number[]> {
  const { descriptors, processes } = await soak.countsAtRest(1000);
  const directories = ['app-deployments', 'cache', 'app-root/logs', 'git'].map((name) =>
    join(soak.home, name),
  );
  // In one call, so that a file which the cache shares with a deployment counts for the deployment alone.
  const { stdout } = succeeded(await soak.sandbox.run(['du', '-sk', ...directories]));
  const pids = Object.values(soak.pids);
  const resident = pids.map((pid) => memoryOf(pid));
  const heaps = [];
  for (const pid of pids) heaps.push(Math.round((await liveHeapOf(pid)) / 1024));
  return [
    ...resident,
    ...heaps,
    ...Object.values(descriptors),
    processes,
    ...stdout.split('\n').map((line) => Number.parseInt(line, 10)),
  ];
}

/** By least squares. */
function slope(points: [number, number][]): number {
  const mean = (of: (point: [number, number]) => number): number =>
    points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [meanX, meanY] = [mean(([x]) => x), mean(([, y]) => y)];
  return mean(([x, y]) => (x - meanX) * (y - meanY)) / mean(([x]) => (x - meanX) ** 2);
}
