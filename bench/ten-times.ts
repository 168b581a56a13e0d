import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { send } from '../tools/http.ts';
import { Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, median, memoryOf, printTable, quiet, timed } from './measure.ts';
import { BENCH_APP, npmSettings, toLive } from './subject.ts';

// One host at its usual size and at ten times that. docs/performance.md explains the method.
type Figures = Record<string, number>;

const ROUNDS = 3;

compare('Dependency files', ['9,000', '90,000'], [await fresh(files, 1), await fresh(files, 10)]);
compare('Apps on a host', ['10', '100'], [await fresh(apps, 10), await fresh(apps, 100)]);

async function files(sandbox: Sandbox, copies: number): Promise<Figures> {
  const app = await sandbox.createApp(
    'shop',
    { ...npmSettings(), '.gitignore': 'node_modules\n' },
    BENCH_APP,
  );
  const shell = async (script: string): Promise<unknown> =>
    succeeded(await sandbox.run(['sh', '-ec', script], { cwd: app.path }));
  // The further files are a package of their own. Each has a line added, so that none is another's double.
  await shell(`npm ci --no-audit --no-fund; mkdir ../package; echo '{"name": "more", "version": "1.0.0"}' > ../package/package.json
    for n in $(seq 2 ${copies}); do
      cp -r node_modules ../package/$n; find ../package/$n -name package.json -o -name .bin | xargs rm -r
      find ../package/$n -type f -exec sh -c 'for file; do echo "// $0" >> "$file"; done' $n {} +
    done
    tar cf - -C .. package | gzip -1 > more.tgz; npm install --no-audit --no-fund --package-lock-only ./more.tgz
    mv ../package node_modules/more`);
  await app.commit({});
  succeeded(await app.push());
  succeeded(await app.gear('config', 'standby_seconds', '0'));
  succeeded(await sandbox.gear(['create', 'packed', '--type', 'binary']));
  await sandbox.stopAgent('SIGTERM');
  await sandbox.startAgent();
  const before = memoryOf(sandbox.agent?.pid);
  const live = async (name: string, version: string, ...command: string[]): Promise<number> => {
    await quiet();
    const argv = command[0] === 'git' ? command : [...sandbox.command, ...command, '-a', name];
    return toLive(
      async () => succeeded(await sandbox.run(argv, { cwd: app.path })),
      sandbox.httpPort,
      name,
      version,
    );
  };

  const [pushes, rollbacks, artifacts]: [number[], number[], number[]] = [[], [], []];
  for (let round = 0; round <= ROUNDS; round++) {
    await app.commitVersion(`v${round + 1}`);
    await shell('tar cf ../app.tar --exclude=.git --exclude=more.tgz .; sync --file-system .');
    pushes.push(await live('shop', `v${round + 1}`, 'git', 'push', 'gear', 'main'));
    rollbacks.push(await live('shop', 'v0', 'rollback'));
    artifacts.push(await live('packed', `v${round + 1}`, 'deploy', '../app.tar'));
  }
  return {
    'push to live, ms': median(pushes.slice(1)),
    'cold rollback, ms': median(rollbacks),
    'the first artifact to live, ms': artifacts[0] ?? 0,
    'the next ones, ms': median(artifacts.slice(1)),
    "the agent's peak growth, MiB": memoryOf(sandbox.agent?.pid, 'VmHWM') - before,
  };
}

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
    for (let round = 0; round < 2 * ROUNDS + 1; round++) times.push(await work(round));
    return median(times);
  };
  await pack('v0');
  const creating = await timed(async () => {
    for (const name of names)
      await gear('create', name, '--type', 'binary').then(() => gear('deploy', '-a', name, 'site.tar'));
  });
  const ticks = cpuTicks(sandbox.agent?.pid);
  await setTimeout(15_000);
  const idle = { cpu: ((cpuTicks(sandbox.agent?.pid) - ticks) * 10) / 15, memory: memory() };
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

async function fresh(
  measure: (sandbox: Sandbox, size: number) => Promise<Figures>,
  size: number,
): Promise<Figures> {
  const sandbox = new Sandbox();
  return closing([sandbox], () => sandbox.startAgent().then(() => measure(sandbox, size)));
}

function compare(title: string, sizes: string[], [usual, large]: [Figures, Figures]): void {
  const row = ([name, value]: [string, number]): string[] => {
    const more = large[name] ?? Number.NaN;
    return [name, value.toFixed(0), more.toFixed(0), (more / value).toFixed(1)];
  };
  printTable(title, ['Figure', ...sizes, 'Ratio'], Object.entries(usual).map(row));
}

/** In hundredths of a second. */
function cpuTicks(pid: number | undefined): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]?.split(' ') ?? [];
  return Number(fields[11]) + Number(fields[12]);
}
