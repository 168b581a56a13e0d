import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Load } from './load.ts';
import { PROJECT, Sandbox, succeeded, type WorkTree } from './sandbox.ts';

// `npm start`: a first deploy, a second one under load, and an app to play with until Ctrl-C.
const sandbox = new Sandbox();
let interrupted = false;
const interrupt = new Promise<void>((resolve) => {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => {
      interrupted = true;
      resolve();
    });
  }
});
process.stdout.on('error', () => {});

try {
  console.log('$ gear agent');
  await sandbox.startAgent();
  await Promise.race([interrupt, deployTwice().then(() => Promise.race([interrupt, agentExit()]))]);
} catch (error) {
  if (!interrupted) {
    console.error(error instanceof Error ? error.message : error);
    process.exitCode = 1;
  }
}
console.log('\nCleaning up...');
await sandbox.close();
console.log('Done: nothing is left running, and the temporary files are gone.');
process.exit();

async function deployTwice(): Promise<void> {
  console.log('$ gear create shop');
  const shop = await sandbox.createApp('shop', {}, join(PROJECT, 'examples/shop'));
  await push(shop);

  console.log('\nNow a second version, while 32 connections keep a slow route busy.');
  const load = new Load(sandbox.httpPort, 'shop.localhost');
  try {
    await load.reaches('v1', 100);
    await shop.commitVersion('v2');
    await push(shop);
    await load.reaches('v2', 100);
  } finally {
    await load.stop();
  }
  const shares = [...load.versions].map(([version, count]) => `${count} by ${version}`).join(', ');
  console.log(`\n${load.served.length} requests served, ${load.failures.length} lost (${shares}).`);
  if (load.failures.length > 0) throw new Error(load.failures.join('\n'));
  console.log(nextSteps(shop));
}

async function push(shop: WorkTree): Promise<void> {
  console.log('$ git push gear main');
  succeeded(
    await sandbox.run(['git', 'push', 'gear', 'main'], { cwd: shop.path, stderr: ['pipe', 'inherit'] }),
  );
}

function nextSteps(shop: WorkTree): string {
  const quote = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
  const setUp = join(sandbox.root, 'env.sh');
  const lines = [
    `export GEAR_HOME=${quote(sandbox.home)}`,
    `gear() { ${sandbox.command.map(quote).join(' ')} "$@"; }`,
    `cd ${quote(shop.path)}`,
  ];
  writeFileSync(setUp, `${lines.join('\n')}\n`);
  const url = `http://shop.localhost:${sandbox.httpPort}`;
  return `
The app is up at ${url}
In another terminal, try:

  . ${setUp}
  curl ${url}
  gear rollback
  gear deployments
  sed -i 's/Hello/Welcome/' server.js && git commit -am Welcome && git push gear main
  gear logs -f

Ctrl-C stops everything and cleans up.`;
}

async function agentExit(): Promise<void> {
  if (sandbox.agent?.exitCode === null) await once(sandbox.agent, 'exit');
}
