import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Fleet } from '../tools/fleet.ts';
import { send } from '../tools/http.ts';
import { type Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, printTable, quiet, ratio, spread, timed } from './measure.ts';

// A whole in-place rollout beside the activations that it is made of. docs/performance.md explains the method.
const [AGENTS, GEARS, STEP, ROUNDS] = [5, 50, 10, 7];
const BATCHES = Math.ceil(GEARS / STEP);

const fleet = new Fleet(AGENTS);
const { director } = fleet;
/** One batch with no conductor: as many apps of one gear, spread over the same agents as a batch is. */
const loners = fleet.agents.flatMap((agent) =>
  Array.from({ length: STEP / AGENTS }, (_, index) => ({ agent, name: `alone-${index}` })),
);
let versions = 0;

await closing([fleet], async () => {
  await fleet.start();
  await post(director, '', { name: 'shop', type: 'binary', gears: GEARS });
  for (const { agent, name } of loners) await post(agent, '', { name, type: 'binary' });
  // From the third activation on, each one also ends the standby of the one before, on both sides alike.
  for (let round = 0; round < 2; round++) await Promise.all([batch(false), rollout(false)]);

  const [batches, rollouts, ratios]: [number[], number[], number[]] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    const [before, whole, after] = [await batch(), await rollout(), await batch()];
    batches.push(before, after);
    rollouts.push(whole);
    ratios.push(whole / (BATCHES * ((before + after) / 2)));
  }
  const ideal = batches.map((ms) => BATCHES * ms);
  const range = `${Math.min(...ratios).toFixed(2)} to ${Math.max(...ratios).toFixed(2)} by round`;
  printTable(
    `${GEARS} real gears on ${AGENTS} agents, ${STEP} at a time; ${ROUNDS} rounds`,
    ['Work', 'ms', 'Ratio'],
    [
      [`${STEP} gears activated at once, with no conductor`, spread(batches), ''],
      [`${BATCHES} times that`, spread(ideal), 1],
      ['`gear activate`, the whole command', spread(rollouts), `${ratio(rollouts, ideal)} (${range})`],
    ],
  );
});

/** The orders go straight to the agents' sockets, so not even a command's start counts. */
async function batch(waitForQuiet = true): Promise<number> {
  const { version, archive } = await pack();
  const made = await Promise.all(
    loners.map(({ agent, name }) => post(agent, `/${name}/prepare/artifact`, archive)),
  );
  if (waitForQuiet) await quiet();
  const ms = await timed(() =>
    Promise.all(
      loners.map(({ agent, name }, index) => post(agent, `/${name}/activate`, { id: made[index]?.id })),
    ),
  );
  for (const { agent, name } of loners) await requireVersion(agent.httpPort, name, version);
  return ms;
}

async function rollout(waitForQuiet = true): Promise<number> {
  const { version, archive } = await pack();
  const { id = '' } = await post(director, '/shop/prepare/artifact', archive);
  await post(director, '/shop/distribute', { id });
  if (waitForQuiet) await quiet();
  let output = '';
  const ms = await timed(
    async () => ({ output } = succeeded(await director.gear(['activate', '-a', 'shop', id]))),
  );
  if (!output.includes(`activated on ${GEARS}/${GEARS} gears`)) throw new Error(output);
  await requireVersion(director.httpPort, 'shop', version);
  return ms;
}

/** A version that has never run, so that no activation finds a standby to go back to. */
async function pack(): Promise<{ version: string; archive: Buffer }> {
  const version = `v${++versions}`;
  const directory = join(director.root, version);
  mkdirSync(directory);
  writeFileSync(join(directory, 'package.json'), '{ "scripts": { "start": "node server.js" } }\n');
  writeFileSync(
    join(directory, 'server.js'),
    `require('node:http').createServer((_, response) => response.end('${version}')).listen(process.env.PORT, process.env.HOST);\n`,
  );
  succeeded(await director.run(['tar', 'czf', `${directory}.tgz`, '-C', directory, '.']));
  return { version, archive: readFileSync(`${directory}.tgz`) };
}

async function post({ home }: Sandbox, path: string, input: object): Promise<{ id?: string }> {
  const { status = 0, body } = await send({
    socketPath: join(home, 'run/agent.sock'),
    method: 'POST',
    path: `/v1/apps${path}`,
    body: input instanceof Buffer ? input : JSON.stringify(input),
  });
  if (status >= 300) throw new Error(body);
  return JSON.parse(body) as { id?: string };
}

async function requireVersion(port: number, app: string, version: string): Promise<void> {
  const { body } = await send({ port, headers: { Host: `${app}.localhost` } });
  if (body !== version) throw new Error(`${app} answers ${body}, not ${version}.`);
}
