import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { Sandbox, succeeded } from '../tools/sandbox.ts';
import { closing, printTable, quiet, ratio, spread, timed } from './measure.ts';
import { BENCH_APP, boot, countFiles, npmSettings, toLive } from './subject.ts';

// An artifact to live, beside unpacking it and starting the app. docs/performance.md explains the method.
const ROUNDS = 11;

const sandbox = new Sandbox();
await closing([sandbox], async () => {
  const run = async (...argv: string[]): Promise<unknown> => succeeded(await sandbox.run(argv));
  const gear = (...args: string[]): Promise<unknown> => run(...sandbox.command, ...args);
  await sandbox.startAgent();
  const files = { ...npmSettings(), '.gitignore': 'node_modules\n' };
  const app = await sandbox.createApp('old', files, BENCH_APP, ['--type', 'binary']);
  await run('npm', 'ci', '--prefix', app.path, '--no-audit', '--no-fund');
  const pack = (): Promise<unknown> => run('tar', 'czf', 'app.tgz', '--exclude=.git', '-C', app.path, '.');
  const deploy = async (name: string, version: string): Promise<number> => {
    await quiet();
    return toLive(() => gear('deploy', '-a', name, 'app.tgz'), sandbox.httpPort, name, version);
  };
  await pack();
  await deploy('old', 'v0');

  const [unpacks, boots, firsts, nexts]: [number[], number[], number[], number[]] = [[], [], [], []];
  // Nothing is deleted until the end: ext4 is slower to make files where it has just freed some.
  await gear('config', '-a', 'old', 'keep_deployments', String(ROUNDS + 1));
  for (let round = 1; round <= ROUNDS; round++) {
    const unpacked = join(sandbox.root, `unpacked-${round}`);
    await app.commitVersion(`v${round}`);
    await pack();
    mkdirSync(unpacked);
    await run('sync', '--file-system', sandbox.root);
    await quiet();
    unpacks.push(await timed(() => run('tar', 'xzf', 'app.tgz', '-C', unpacked)));
    boots.push(await boot(unpacked));
    // This flushes the disk too, so that no deploy syncs what tar wrote.
    await gear('create', `new-${round}`, '--type', 'binary');
    firsts.push(await deploy(`new-${round}`, `v${round}`));
    nexts.push(await deploy('old', `v${round}`));
    await gear('stop', '-a', `new-${round}`);
  }
  printTable(
    `An artifact to live, ${countFiles(join(app.path, 'node_modules'))} dependency files, ${ROUNDS} rounds`,
    ['Case', 'Milliseconds', 'Times the floor'],
    [
      ['floor: `tar xzf`', spread(unpacks), ''],
      ["floor: the app's boot", spread(boots), ''],
      ["an app's first artifact", spread(firsts), ratio(firsts, unpacks, boots)],
      ['its next, with one line changed', spread(nexts), ratio(nexts, unpacks, boots)],
    ],
  );
});
