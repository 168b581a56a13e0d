import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import type { GearState } from '../src/gear/state.ts';
import { Sandbox, succeeded, type WorkTree } from '../tools/sandbox.ts';
import { closing, memoryOf, printTable, quiet, ratio, spread } from './measure.ts';
import { Pm2 } from './peers/pm2.ts';
import { deployed, gearHomeOf } from './subject.ts';

// What Gearshift takes while nothing happens: disk, memory, and a command's time. docs/performance.md explains the method.
const [DEPLOYMENTS, IDLE_MS, COMMANDS] = [5, 30_000, 41];

const sandbox = new Sandbox();
const pm2 = new Pm2(sandbox);
await closing([pm2, sandbox], async () => {
  await sandbox.startAgent();
  const plain = await deployed(sandbox, 'plain');
  const hooked = await deployed(sandbox, 'hooked', { '.gear/action_hooks/build': '#!/bin/sh\n' });
  const late = await deployed(sandbox, 'late', { '.gear/action_hooks/deploy': '#!/bin/sh\n' });
  printTable(
    `Disk for ${DEPLOYMENTS} deployments with the same dependencies`,
    ['Case', 'One, MiB', 'All, MiB', 'Times one', 'With the cache: one', 'All', 'Times one'],
    [
      ['no hooks', ...(await disk(plain))],
      ['with a `build` hook', ...(await disk(hooked))],
      ['with a `deploy` hook', ...(await disk(late))],
    ],
  );

  await pm2.start(join(await gearHomeOf(plain), 'app-root/repo'));
  for (let count = 1; count < DEPLOYMENTS; count++) await pm2.run('reload', 'app');
  await setTimeout(IDLE_MS);
  const theirs = memoryOf(pm2.daemonPid);
  const ours = {
    agent: sandbox.agent?.pid,
    router: sandbox.helperPid('router'),
    'log keeper': sandbox.helperPid('log-keeper'),
  };
  printTable(
    `Resident memory, ${IDLE_MS / 1000} s after those deploys`,
    ['Process', 'MiB', "Times PM2's daemon"],
    [
      ["PM2's daemon", theirs.toFixed(0), ''],
      ...Object.entries(ours).map(([name, pid]) => [
        name,
        memoryOf(pid).toFixed(0),
        ratio([memoryOf(pid)], [theirs]),
      ]),
    ],
  );

  const commands = {
    '`node -e 0`': [process.execPath, '-e', '0'],
    '`gear status -a plain`': [...sandbox.command, 'status', '-a', 'plain'],
    '`gear status`, in the work tree': [...sandbox.command, 'status'],
  };
  const timings = Object.entries(commands).map(([name, argv]) => ({ name, argv, times: [] as number[] }));
  for (let round = 0; round < COMMANDS; round++)
    for (const { argv, times } of timings) times.push(await wholeCommand(argv, plain.path));
  printTable(
    `A whole command, ${COMMANDS} rounds`,
    ['Command', 'Milliseconds', 'Times `node -e 0`'],
    timings.map(({ name, times }) => [name, spread(times), ratio(times, timings[0]?.times ?? [])]),
  );
});

async function disk(app: WorkTree): Promise<string[]> {
  const home = await gearHomeOf(app);
  const [deployments, cache] = [join(home, 'app-deployments'), join(home, 'cache')];
  // In one call, so that a file which the cache shares with a deployment counts once.
  const usage = async (): Promise<[number, number]> => {
    await untilShared(home);
    await quiet();
    const { stdout } = succeeded(await sandbox.run(['du', '-sk', deployments, cache]));
    const [own = 0, cached = 0] = stdout.split('\n').map((line) => Number.parseInt(line, 10) / 1024);
    return [own, own + cached];
  };
  succeeded(await app.gear('config', 'standby_seconds', '0'));
  const one = await usage();
  for (let count = 1; count < DEPLOYMENTS; count++) {
    await app.commitVersion(`v${count}`);
    succeeded(await app.push());
  }
  const all = await usage();
  if (readdirSync(deployments).length !== DEPLOYMENTS) throw new Error('Not every deployment was kept.');
  return ([0, 1] as const).flatMap((column) => [
    one[column].toFixed(1),
    all[column].toFixed(1),
    (all[column] / one[column]).toFixed(2),
  ]);
}

/** The machine looks idle while the agent waits for the disk between two deployments whose files it shares. */
async function untilShared(home: string): Promise<void> {
  for (let tries = 0; tries < 600; tries++, await setTimeout(100)) {
    const { deployments, active } = JSON.parse(readFileSync(join(home, 'state.json'), 'utf8')) as GearState;
    if (deployments.every(({ id, files }) => id === active || files === 'linked')) return;
  }
  throw new Error('The idle deployments did not come to share their files.');
}

/** Timed by a shell, since starting a process from this one would add the same milliseconds to both sides. */
async function wholeCommand(argv: string[], cwd: string): Promise<number> {
  const script = 'from=$EPOCHREALTIME; "$@" >/dev/null || exit; echo "$from $EPOCHREALTIME"';
  const { stdout } = succeeded(
    await sandbox.run(['bash', '-c', script, 'time', ...argv], { cwd, env: { LC_ALL: 'C' } }),
  );
  const [from = 0, to = 0] = stdout.split(' ').map(Number);
  return (to - from) * 1000;
}
