import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { availableParallelism, cpus } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { send } from '../tools/http.ts';
import { type Files, PROJECT, Sandbox, succeeded, type WorkTree } from '../tools/sandbox.ts';
import { median, quiet, spread, timed } from './measure.ts';

// Push-to-live for a one-line change, beside its floor. docs/performance.md explains the method.
const ROUNDS = 15;

const CASES: { name: string; files: Files; rested: boolean }[] = [
  { name: 'no hooks', files: {}, rested: true },
  { name: 'with a build hook', files: { '.gear/action_hooks/build': '#!/bin/sh\n' }, rested: true },
  { name: 'no hooks, back to back', files: {}, rested: false },
  {
    name: 'with a build hook, back to back',
    files: { '.gear/action_hooks/build': '#!/bin/sh\n' },
    rested: false,
  },
];

const sandbox = new Sandbox();
process.once('SIGINT', () => void sandbox.close().then(() => process.exit(130)));
try {
  await sandbox.startAgent();
  console.log(
    `Node ${process.version}, ${availableParallelism()} cores (${cpus()[0]?.model}), ${ROUNDS} rounds`,
  );
  console.log('Milliseconds, as median (least to most).\n');
  console.log(
    '| Case | Dependency files | Bare push | App boot | Push to live | Times the floor |\n|---|---|---|---|---|---|',
  );
  for (const [index, { name, files, rested }] of CASES.entries()) {
    console.log(`| ${name} | ${(await measure(`bench-${index}`, files, rested)).join(' | ')} |`);
  }
} finally {
  await sandbox.close();
}

async function measure(name: string, files: Files, rested: boolean): Promise<string[]> {
  const app = await sandbox.createApp(name, files, join(PROJECT, 'bench/app'));
  const bare = join(sandbox.root, `${name}.git`);
  succeeded(await sandbox.run(['git', 'init', '--quiet', '--bare', bare]));
  succeeded(await app.git('push', bare, 'main'));
  succeeded(await app.push());
  const { gears } = JSON.parse((await app.gear('status', '--json')).stdout) as { gears: [{ home: string }] };
  const repo = join(gears[0].home, 'app-root/repo');
  const entries = readdirSync(join(repo, 'node_modules'), { recursive: true, withFileTypes: true });

  const [pushes, boots, lives]: [number[], number[], number[]] = [[], [], []];
  for (let round = 1; round <= ROUNDS; round++) {
    await quiet();
    // Back to back, the push that is timed comes right after another, with no time for housekeeping between.
    if (!rested) await app.commitVersion(`before-v${round}`);
    await app.commitVersion(`v${round}`);
    pushes.push(await timed(async () => succeeded(await app.git('push', bare, 'main'))));
    boots.push(await boot(repo));
    if (!rested) succeeded(await app.push('main~:main'));
    lives.push(await timed(() => pushToLive(app, `v${round}`)));
  }
  succeeded(await app.gear('destroy', name, '--yes'));
  const ratio = median(lives) / (median(pushes) + median(boots));
  return [
    String(entries.filter((entry) => entry.isFile()).length),
    ...[pushes, boots, lives].map(spread),
    ratio.toFixed(2),
  ];
}

async function pushToLive(app: WorkTree, version: string): Promise<void> {
  succeeded(await app.push());
  const { body } = await send({ port: sandbox.httpPort, headers: { Host: `${app.name}.localhost` } });
  if (body !== version) throw new Error(`The push returned, and ${body} answered in place of ${version}.`);
}

/** From starting the app's process to its first answer. */
async function boot(repo: string): Promise<number> {
  const port = await freePort();
  const started = performance.now();
  // The variables that the agent would pass on and that Node itself acts on.
  const env = {
    NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
    NODE_ENV: 'production',
    PORT: String(port),
    HOST: '127.0.0.1',
  };
  const app = spawn(process.execPath, ['server.js'], { cwd: repo, env, stdio: 'ignore' });
  while (!(await send({ port }).catch(() => undefined))) {
    if (app.exitCode !== null) throw new Error('The app does not start.');
    await setTimeout(4);
  }
  const elapsed = performance.now() - started;
  app.kill();
  await once(app, 'exit');
  return elapsed;
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await once(server.close(), 'close');
  return port;
}
