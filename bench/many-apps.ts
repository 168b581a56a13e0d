import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { send } from '../tools/http.ts';
import { type Sandbox, succeeded } from '../tools/sandbox.ts';
import { cpuMs, median, memoryOf, quiet, timed } from './measure.ts';
import { toLive } from './subject.ts';
import { compare, type Figures, fresh } from './ten-times.ts';

// A host with 10 apps, and one with 100. docs/performance.md explains the method.
const ROUNDS = 7;

compare('Apps on a host', ['10', '100'], [await fresh(apps, 10), await fresh(apps, 100)]);

async function apps(sandbox: Sandbox, count: number): Promise<Figures> {
  const gear = async (...args: string[]): Promise<unknown> => succeeded(await sandbox.gear(args));
  const pack = async (version: string): Promise<void> => {
    writeFileSync(join(sandbox.root, 'index.html'), version);
    succeeded(await sandbox.run(['tar', 'cf', 'site.tar', 'index.html']));
  };
  const names = Array.from({ length: count }, (_, index) => `app-${index}`);
  const daemons = (): (number | undefined)[] => [
    sandbox.agent?.pid,
    sandbox.helperPid('router'),
    sandbox.helperPid('log-keeper'),
  ];
  const memory = (): number => daemons().reduce((sum: number, pid) => sum + memoryOf(pid), 0);
  const rounds = async (work: (round: number) => Promise<number>): Promise<number> => {
    const times = [];
    for (let round = 0; round < ROUNDS; round++) times.push(await work(round));
    return median(times);
  };
  await pack('v0');
  const creating = await timed(async () => {
    for (const name of names)
      await gear('create', name, '--type', 'binary').then(() => gear('deploy', '-a', name, 'site.tar'));
  });
  const before = cpuMs(sandbox.agent?.pid);
  await setTimeout(15_000);
  const idle = { cpu: (cpuMs(sandbox.agent?.pid) - before) / 15, memory: memory() };
  const deploy = await rounds(async (round) => {
    await pack(`v${round + 1}`);
    await quiet();
    return toLive(
      () => gear('deploy', '-a', 'app-0', 'site.tar'),
      sandbox.httpPort,
      'app-0',
      `v${round + 1}`,
    );
  });
  const [status, list] = [
    await rounds(() => timed(() => gear('status', '-a', 'app-0'))),
    await rounds(() => timed(() => gear('apps'))),
  ];
  await sandbox.stopAgent('SIGKILL');
  const restart = await timed(() => sandbox.startAgent());
  const down = await timed(() => gear('down'));
  const reboot = await timed(async () => {
    await sandbox.startAgent();
    for (const name of names) {
      const { status } = await send({ port: sandbox.httpPort, headers: { Host: `${name}.localhost` } });
      if (status !== 200) throw new Error(`${name} answered ${status} after a restart.`);
    }
  });
  return {
    'create and deploy them all, ms': creating,
    'deploy one, ms': deploy,
    '`gear status`, ms': status,
    '`gear apps`, ms': list,
    'a new agent adopts them, ms': restart,
    '`gear down`, ms': down,
    'start them all, ms': reboot,
    "the idle agent's CPU, ms a second": idle.cpu,
    'agent, router and log keeper, MiB': idle.memory,
  };
}
