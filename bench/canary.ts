import { readFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { send } from '../tools/http.ts';
import { Load } from '../tools/load.ts';
import { PROJECT, Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, printTable, timed } from './measure.ts';
import { deployed } from './subject.ts';

// A canary's split, and its judge under load. docs/performance.md explains the method.
const VISITORS = 5000;
const HOST = 'shop.localhost';
const FAILING =
  'let seen = 0;\napp.use("/orders", (_, response, next) => (++seen % 5 ? next() : response.sendStatus(500)));\n';

const sandbox = new Sandbox();
await closing([sandbox], async () => {
  await sandbox.startAgent();
  const shop = await deployed(sandbox, 'shop', {}, join(PROJECT, 'examples/shop'));
  const source = readFileSync(join(shop.path, 'server.js'), 'utf8');
  const gear = async (...args: string[]): Promise<string> => succeeded(await shop.gear(...args)).stdout;
  const built = async (version: string, code = source): Promise<string> => {
    shop.write({ 'server.js': code });
    await shop.commitVersion(version);
    succeeded(await shop.push('main:next'));
    return (JSON.parse(await gear('build', 'next', '--json')) as { id: string }).id;
  };
  const [bad, sound] = [
    await built('bad', source.replace(/^app\.\w+\(/m, `${FAILING}$&`)),
    await built('sound'),
  ];

  const splits = [];
  for (const weight of [1, 10, 50, 90]) {
    await gear('canary', sound, '--weight', String(weight));
    const agent = new Agent({ keepAlive: true, maxSockets: 32 });
    const visit = () => send({ port: sandbox.httpPort, headers: { Host: HOST }, agent });
    const answers = await Promise.all(Array.from({ length: VISITORS }, visit)).finally(() => agent.destroy());
    splits.push([
      weight,
      ((100 * answers.filter(({ body }) => body.includes('sound')).length) / VISITORS).toFixed(2),
    ]);
  }
  if (!(await gear('canary')).includes('gets 90%')) throw new Error(await gear('canary'));
  await gear('abort');
  printTable(`The share of ${VISITORS} new visitors`, ['Weight', 'Measured'], splits);

  await gear('config', 'canary_steps', '10%:10s 50%:10s 100%:10s');
  const trials = [];
  for (const [name, id] of [
    ['answers 500 to a fifth', bad],
    ['sound', sound],
  ] as const) {
    const load = new Load(sandbox.httpPort, HOST);
    const ms = await timed(() => shop.gear('canary', id, '--wait'));
    await load.stop();
    const { state, weight } = JSON.parse(await gear('canary', '--json')) as { state: string; weight: number };
    const { served, failures } = load;
    trials.push([
      name,
      `${state} at ${weight}%`,
      (ms / 1000).toFixed(0),
      served.length + failures.length,
      failures.length,
    ]);
  }
  printTable('Judged under load', ['Canary', 'Outcome', 'Seconds', 'Requests', 'Failed'], trials);
});
