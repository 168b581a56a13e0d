import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { send } from '../tools/http.ts';
import { type Files, PROJECT, type Sandbox, succeeded, type WorkTree } from '../tools/sandbox.ts';
import { timed } from './measure.ts';

// The app that the benchmarks deploy: Express, with about 9,000 dependency files. It answers with its version.

export const BENCH_APP = join(PROJECT, 'bench/app');

/** Makes an app of `template`, and deploys it once. */
export async function deployed(
  sandbox: Sandbox,
  name: string,
  files: Files = {},
  template = BENCH_APP,
): Promise<WorkTree> {
  const app = await sandbox.createApp(name, { ...files, ...npmSettings() }, template);
  succeeded(await app.push());
  return app;
}

/** bench/run.sh keeps the host's extra certificates from every Node process. Installs still need them. */
export function npmSettings(): Files {
  const certificates = process.env.INSTALL_CA_CERTS;
  return { '.npmrc': `prefer-offline=true\n${certificates ? `cafile=${certificates}\n` : ''}` };
}

export async function gearHomeOf(app: WorkTree): Promise<string> {
  const { stdout } = succeeded(await app.gear('status', '--json'));
  return (JSON.parse(stdout) as { gears: [{ home: string }] }).gears[0].home;
}

export function countFiles(directory: string): number {
  return readdirSync(directory, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
    .length;
}

/** From starting a command to the first answer of the version that it puts live. */
export function toLive(
  command: () => Promise<unknown>,
  port: number,
  app: string,
  version: string,
): Promise<number> {
  return timed(async () => {
    await command();
    const { body } = await send({ port, headers: { Host: `${app}.localhost` } });
    if (body !== version) throw new Error(`${body} answered in place of ${version}.`);
  });
}

/** From starting the app's process to its first answer. */
export async function boot(repo: string): Promise<number> {
  const port = await freePort();
  const started = performance.now();
  const env = { NODE_ENV: 'production', PORT: String(port), HOST: '127.0.0.1' };
  const app = spawn(process.execPath, ['server.js'], { cwd: repo, env, stdio: 'ignore' });
  await answers(port, () => app.exitCode === null);
  const elapsed = performance.now() - started;
  app.kill();
  await once(app, 'exit');
  return elapsed;
}

export async function answers(port: number, alive = (): boolean => true): Promise<void> {
  const deadline = performance.now() + 30_000;
  while (!(await send({ port }).catch(() => undefined))) {
    if (!alive() || performance.now() > deadline) throw new Error('The app does not start.');
    await setTimeout(4);
  }
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as { port: number };
  await once(server.close(), 'close');
  return port;
}
