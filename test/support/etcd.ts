import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { vi } from 'vitest';
import { needs } from './agent.ts';
import { freePort } from './ports.ts';

export const hasEtcd = needs('etcd', ['etcd', '--version']);

/** A real etcd of one member. It has a loopback address to itself, so its ports stay free while it is stopped. */
export class EtcdServer {
  host = `127.79.${process.pid % 250}.${2 + Math.floor(Math.random() * 250)}`;
  directory = mkdtempSync(join(tmpdir(), 'gear-etcd-'));
  ports;
  process;

  /** With `tls`, which are flags of its own, it also listens at `secureAddress`. */
  async start(tls = []) {
    this.ports ??= await Promise.all(Array.from({ length: 4 }, freePort));
    const [plain, peer, secure] = this.ports.map((port) => `${this.host}:${port}`);
    const clients = `http://${plain}${tls.length > 0 ? `,https://${secure}` : ''}`;
    this.process = spawn(
      'etcd',
      [
        `--data-dir=${this.directory}`,
        `--listen-client-urls=${clients}`,
        `--advertise-client-urls=${clients}`,
        `--listen-peer-urls=http://${peer}`,
        `--initial-advertise-peer-urls=http://${peer}`,
        `--initial-cluster=default=http://${peer}`,
        ...tls,
      ],
      { stdio: 'ignore' },
    );
    await vi.waitFor(() => this.call('cluster/member/list', {}), { timeout: 60_000, interval: 100 });
  }

  get address() {
    return `${this.host}:${this.ports[0]}`;
  }

  get secureAddress() {
    return `${this.host}:${this.ports[2]}`;
  }

  /** Nothing listens there. */
  get deadAddress() {
    return `${this.host}:${this.ports[3]}`;
  }

  async call(path, body) {
    const request = { method: 'POST', headers: { Connection: 'close' }, body: JSON.stringify(body) };
    const answer = await fetch(`http://${this.address}/v3/${path}`, request);
    if (!answer.ok) throw new Error(await answer.text());
    return answer.json();
  }

  async stop() {
    if (this.process?.exitCode !== null || this.process.signalCode !== null) return;
    this.process.kill('SIGKILL');
    await once(this.process, 'exit');
  }

  erase() {
    rmSync(this.directory, { recursive: true, force: true });
  }
}
