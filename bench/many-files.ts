import { type Sandbox, succeeded } from '../tools/sandbox.ts';
import { median, memoryOf, quiet } from './measure.ts';
import { BENCH_APP, npmSettings, toLive } from './subject.ts';
import { compare, type Figures, fresh } from './ten-times.ts';

// An app of the usual size, and one with ten times its files. docs/performance.md explains the method.
const ROUNDS = 3;

compare('Dependency files', ['9,000', '90,000'], [await fresh(files, 1), await fresh(files, 10)]);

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
