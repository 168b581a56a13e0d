import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Replica } from '../src/agent/fleet/replica.ts';
import { readRecord } from '../src/director/director-seat.ts';
import { amended, amendment } from '../src/protocol/amendment.ts';
import { Fleet } from '../tools/fleet.ts';
import { type Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, cpuMs, median, memoryOf, printTable, ratio, spread, timed } from './measure.ts';
import type { News } from './simulated/main.ts';

// A real director with SIMULATED agents, at two sizes. docs/performance.md explains the method.
const [SMALL = 100, LARGE = 1000, ROUNDS = 3] = process.argv.slice(2).map(Number);
const IDLE_MS = 4000;

type Figures = Map<string, number[]>;

const [small, large]: [Figures, Figures] = [new Map(), new Map()];
for (let round = 0; round < ROUNDS; round++) {
  await measure(SMALL, small);
  await measure(LARGE, large);
}
printTable(
  `Simulated agents on real WebSockets, with a gear each; ${LARGE / SMALL} times the work, ${ROUNDS} rounds`,
  ['Work', `${SMALL} agents`, `${LARGE} agents`, 'Ratio'],
  [...small].map(([name, few]) => {
    const many = large.get(name) ?? [];
    return [name, spread(few), spread(many), median(few) > 0 ? ratio(many, few) : ''];
  }),
);

async function measure(count: number, figures: Figures): Promise<void> {
  const fleet = new Fleet(0);
  const { director } = fleet;
  const note = (name: string, value: number): unknown =>
    figures.set(name, [...(figures.get(name) ?? []), value]);
  const gear = async (...args: string[]): Promise<string> =>
    succeeded(await director.gear(args, { input: 'artifact' })).output;
  /** The director's processor time runs on until it is at rest, so that what it does afterwards counts too. */
  const step = async (name: string, work: () => Promise<unknown>): Promise<void> => {
    const before = cpuMs(director.agent?.pid);
    note(`${name}, ms`, await timed(work));
    await atRest(director);
    note(`${name}, the director's CPU ms`, cpuMs(director.agent?.pid) - before);
  };

  await closing([fleet], async () => {
    await fleet.start();
    const agents = fork(new URL('simulated/main.js', import.meta.url), [fleet.url, String(count)], {
      env: { ...process.env, GEAR_JOIN_TOKEN: await fleet.joinToken() },
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      timeout: 180_000,
    });
    let complaints = '';
    agents.stderr?.on('data', (text) => (complaints = (complaints + String(text)).slice(-2000)));
    const ended = new AbortController();
    agents.once('exit', () => ended.abort(new Error(`The simulated agents have ended:\n${complaints}`)));
    const told = (): Promise<News[]> => once(agents, 'message', { signal: ended.signal }) as Promise<News[]>;
    try {
      await told();
      const empty = memoryOf(director.agent?.pid);
      await step('all join at once', () => {
        agents.send('join');
        return told();
      });
      await step('`gear agents`', () => gear('agents'));
      await step('`gear create`', () => gear('create', 'shop', '--type', 'binary', '--gears', String(count)));
      await gear('deploy', '-a', 'shop', '-');
      const { id } = JSON.parse(
        succeeded(await director.gear(['prepare', '-a', 'shop', '-', '--json'], { input: 'artifact' }))
          .stdout,
      ) as { id: string };
      await atRest(director);
      await step('`gear distribute`', () => gear('distribute', '-a', 'shop', id));
      const written = bytesWritten(director.agent?.pid);
      await step('`gear activate`', async () =>
        expect(await gear('activate', '-a', 'shop', id), `activated on ${count}/${count} gears`),
      );
      note(
        '`gear activate`, KiB that the director sends and writes',
        (bytesWritten(director.agent?.pid) - written) / 1024,
      );
      await step('`gear status`', async () => expect(await gear('status', '-a', 'shop'), 'running'));

      const pids = [director.agent?.pid, director.helperPid('router')];
      const before = pids.map(cpuMs);
      await setTimeout(IDLE_MS);
      for (const [index, name] of ["the director's", "the edge's"].entries())
        note(`idle, ${name} CPU ms a second`, ((cpuMs(pids[index]) - (before[index] ?? 0)) * 1000) / IDLE_MS);
      note(
        "growth of the director's memory at its peak, MiB",
        memoryOf(director.agent?.pid, 'VmHWM') - empty,
      );

      note("one real host's share of a step: to amend and write the record, ms", await hostsShare(director));

      await director.stopAgent('SIGKILL');
      await timed(() => Promise.all([told(), director.startAgent()])).then((ms) =>
        note('restart until all are back, ms', ms),
      );
      await atRest(director);
      note("restart until all are back, the director's CPU ms", cpuMs(director.agent?.pid));
      expect(await gear('status', '-a', 'shop'), 'running');
    } finally {
      agents.kill('SIGKILL');
    }
  });
}

/** What the simulation leaves out, and each real host does beside all the others. */
async function hostsShare({ home, root }: Sandbox): Promise<number> {
  const [app = ''] = readdirSync(join(home, 'apps'));
  const record = readRecord(join(home, 'apps', app));
  if (!record) throw new Error('The director has no record.');
  const replica = new Replica(join(root, 'replica.json'));
  const times = [];
  for (let serial = 1; serial <= 15; serial++) {
    const sent = amendment(replica.record, { ...record, stamp: { ...record.stamp, serial } });
    times.push(
      await timed(() => replica.learn(amended(replica.record, sent) ?? record, () => Promise.resolve())),
    );
  }
  return median(times);
}

function expect(output: string, text: string): void {
  if (!output.includes(text)) throw new Error(`Expected "${text}" in:\n${output.slice(-2000)}`);
}

/** Waits for a quarter of a second in which the director does next to nothing. */
async function atRest({ agent }: Sandbox): Promise<void> {
  for (
    let tries = 0, before = Number.NEGATIVE_INFINITY;
    tries < 80 && cpuMs(agent?.pid) - before > 15;
    tries++
  ) {
    before = cpuMs(agent?.pid);
    await setTimeout(250);
  }
}

function bytesWritten(pid: number | undefined): number {
  return Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))?.[1]);
}
