import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { send } from '../tools/http.ts';
import { Sandbox, succeeded } from '../tools/sandbox.ts';
import { median, memoryOf, quiet, timed } from './measure.ts';

// What a 1 GiB artifact costs the agent and the other apps on its host. docs/performance.md explains the method.
const PACK = `mkdir big && cd big && echo big > index.html && head -c 1G /dev/urandom > blob &&
  tar cf ../big.tar . && cd .. && rm -r big && gzip -1 < big.tar > big.tar.gz &&
  mkdir many && cd many && echo many > index.html &&
  for n in $(seq 1000); do mkdir $n && head -c 1074000 /dev/urandom | split -b 10740 - $n/file-; done &&
  tar cf ../many.tar . && cd .. && rm -r many`;

const ARTIFACTS = {
  'tar, one file': 'big.tar',
  'tar.gz, one file': 'big.tar.gz',
  'tar, 100,000 files': 'many.tar',
};

const sandbox = new Sandbox();
process.once('SIGINT', () => void sandbox.close().then(() => process.exit(130)));
try {
  succeeded(await sandbox.run(['sh', '-c', PACK]));
  console.log(
    "\n| Artifact | Deploy, s | Agent before, MiB | Its peak growth, MiB | Another app's status, ms: idle; during (slowest) |",
  );
  console.log('|---|---|---|---|---|');
  for (const [name, file] of Object.entries(ARTIFACTS))
    console.log(`| ${name} | ${(await measure(file)).join(' | ')} |`);
} finally {
  await sandbox.close();
}

async function measure(file: string): Promise<string[]> {
  await sandbox.startAgent();
  for (const name of ['big', 'other']) succeeded(await sandbox.gear(['create', name, '--type', 'binary']));
  const socketPath = join(sandbox.home, 'run/agent.sock');
  const sample = async (into: number[]): Promise<void> => {
    into.push(await timed(() => send({ socketPath, path: '/v1/apps/other' })));
    await setTimeout(20);
  };
  await quiet();
  const [idle, during]: [number[], number[]] = [[], []];
  while (idle.length < 50) await sample(idle);

  // This resets the kernel's record of the peak.
  writeFileSync(`/proc/${sandbox.agent?.pid}/clear_refs`, '5');
  const before = memoryOf(sandbox.agent?.pid);
  let deploying = true;
  const deploy = timed(async () => succeeded(await sandbox.gear(['deploy', '-a', 'big', file]))).finally(
    () => (deploying = false),
  );
  const watch = async (): Promise<void> => {
    while (deploying) await sample(during);
  };
  const [elapsed] = await Promise.all([deploy, watch()]);
  const growth = memoryOf(sandbox.agent?.pid, 'VmHWM') - before;

  for (const name of ['big', 'other']) succeeded(await sandbox.gear(['destroy', name, '--yes']));
  await sandbox.stopAgent('SIGTERM');
  const latency = `${median(idle).toFixed(1)}; ${median(during).toFixed(1)} (${Math.max(...during).toFixed(0)})`;
  return [(elapsed / 1000).toFixed(1), before.toFixed(0), growth.toFixed(0), latency];
}
