import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT, type Sandbox, succeeded } from '../../tools/sandbox.ts';
import { answers, freePort } from '../subject.ts';

/** A PM2 daemon of its own with one app, in cluster mode, which is what `pm2 reload` needs to overlap two versions. */
export class Pm2 {
  readonly command = [process.execPath, join(PROJECT, 'bench/peers/node_modules/pm2/bin/pm2')];
  readonly env: Record<string, string>;
  port = 0;
  readonly #sandbox: Sandbox;
  readonly #pidFile: string;

  constructor(sandbox: Sandbox) {
    const home = join(sandbox.root, 'pm2');
    this.#sandbox = sandbox;
    this.#pidFile = join(home, 'pm2.pid');
    // The last two keep it from asking its makers' servers for a newer version.
    this.env = { PM2_HOME: home, PM2_DISCRETE_MODE: 'true', PM2_DISABLE_VERSION_CHECK: 'true' };
  }

  get daemonPid(): number {
    return Number(readFileSync(this.#pidFile, 'utf8'));
  }

  async start(directory: string): Promise<void> {
    this.port = await freePort();
    const env = {
      NODE_ENV: 'production',
      PORT: this.port,
      HOST: '127.0.0.1',
      GEAR_DATA_DIR: this.#sandbox.root,
    };
    const app = { name: 'app', script: 'server.js', cwd: directory, exec_mode: 'cluster', instances: 1, env };
    const config = join(this.#sandbox.root, 'ecosystem.json');
    writeFileSync(config, JSON.stringify({ apps: [app] }));
    await this.run('start', config);
    await answers(this.port);
  }

  async run(...args: string[]): Promise<void> {
    succeeded(await this.#sandbox.run([...this.command, ...args], { env: this.env }));
  }

  async close(): Promise<void> {
    if (existsSync(this.#pidFile)) await this.run('kill');
  }
}
