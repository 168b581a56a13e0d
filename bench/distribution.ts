import { Fleet } from '../tools/fleet.ts';
import { succeeded } from '../tools/sandbox.ts';
import { quiet, spread, timed } from './measure.ts';
import { BENCH_APP, npmSettings } from './subject.ts';

// What a deployment costs to spread over a fleet. docs/performance.md explains the method.
const [AGENTS, GEARS, ROUNDS] = [3, 6, 5];

const fleet = new Fleet(AGENTS);
process.once('SIGINT', () => void fleet.close().then(() => process.exit(130)));
try {
  await fleet.start();
  const app = await fleet.director.createApp('shop', npmSettings(), BENCH_APP, ['--gears', String(GEARS)]);
  const gear = async <T>(...args: string[]): Promise<T> =>
    JSON.parse(succeeded(await app.gear(...args, '--json')).stdout) as T;
  await gear('config', 'auto_deploy', 'false');
  const round = async (version: string): Promise<{ bytes: number; ms: number }> => {
    await app.commitVersion(version);
    succeeded(await app.push());
    const { id } = await gear<{ id: string }>('build');
    await quiet();
    let bytes = 0;
    const ms = await timed(async () => {
      const { gears } = await gear<{ gears: { bytes: number }[] }>('distribute', id);
      bytes = Math.max(...gears.map((each) => each.bytes));
    });
    await gear('activate', id);
    return { bytes, ms };
  };

  const first = await round('first');
  const changes = [];
  for (let count = 1; count <= ROUNDS; count++) changes.push(await round(`v${count}`));
  console.log(`\n${GEARS} gears on ${AGENTS} agents; the change ${ROUNDS} times\n`);
  console.log('| Deployment | Bytes sent to a host | `gear distribute`, ms |\n|---|---|---|');
  console.log(`| the first | ${first.bytes} | ${first.ms.toFixed(0)} |`);
  console.log(
    `| a one-line change | ${spread(changes.map(({ bytes }) => bytes))} | ${spread(changes.map(({ ms }) => ms))} |`,
  );
} finally {
  await fleet.close();
}
