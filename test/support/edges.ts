import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { vi } from 'vitest';
import { Admin } from '../../src/balancer/caddy/admin.ts';
import { Master } from '../../src/balancer/haproxy/master.ts';
import { needs } from './agent.ts';
import { freePort } from './ports.ts';

process.env.PATH += ':/usr/sbin';
export const hasHaproxy = needs('HAProxy', ['haproxy', '-v']);
export const hasCaddy = needs('Caddy', ['caddy', 'version']);

/** A program in a directory and a process group of its own. */
function program(argv, ready) {
  const directory = mkdtempSync(join(tmpdir(), 'gear-edge-'));
  const env = { ...process.env, HOME: directory, XDG_CONFIG_HOME: directory, XDG_DATA_HOME: directory };
  let child;
  const self = {
    directory,
    output: '',
    async start() {
      const [command, ...args] = argv(directory);
      child = spawn(command, args, { env, cwd: directory, detached: true });
      for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (self.output += text));
      await vi.waitFor(ready, 40_000);
    },
    async kill() {
      if (child?.exitCode !== null || child.signalCode !== null) return;
      process.kill(-child.pid, 'SIGKILL');
      await once(child, 'close');
    },
    async close() {
      await self.kill();
      rmSync(directory, { recursive: true, force: true });
    },
  };
  return self;
}

/** Run as Debian's unit runs it, with a site of the operator's own at `ownPort`. */
export async function startHaproxy() {
  const [port, ownPort] = [await freePort(), await freePort()];
  const haproxy = program(
    () => ['haproxy', '-W', '-f', config, '-S', socket],
    async () => master.stat((await master.processes()).worker, 'www'),
  );
  const [config, socket] = ['haproxy.cfg', 'master.sock'].map((name) => join(haproxy.directory, name));
  const master = new Master(socket);
  const original = `# Café
global
\tmaxconn 500
\tnbthread 1

defaults
\tmode http
\ttimeout connect 5000
\ttimeout client 50000
\ttimeout server 50000

frontend www
\tbind 127.0.0.1:${ownPort}
\tdefault_backend theirs

# The operator's site
backend theirs
\thttp-request return status 200 content-type text/plain string theirs
`;
  writeFileSync(config, original, { mode: 0o644 });
  await haproxy.start();
  return Object.assign(haproxy, {
    port,
    ownPort,
    loadPort: port,
    config,
    master,
    original,
    text: () => readFileSync(config, 'utf8'),
    worker: async () => (await master.processes()).worker,
    settings: { kind: 'haproxy', config, master: socket, listen: `127.0.0.1:${port}` },
    flags: ['haproxy', '--config', config, '--master', socket, '--listen', `127.0.0.1:${port}`],
  });
}

/**
 * With a site of the operator's own at `port`, which apps share.
 *
 * At each load Caddy closes its TCP listener, and Linux resets the connections that wait in it unless
 * net.ipv4.tcp_migrate_req is set, as the manual asks. A test may not set that. So `loadPort` leads to a Unix socket of
 * the same server, which Caddy keeps open through a load.
 */
export async function startCaddy() {
  const port = await freePort();
  const caddy = program(
    (directory) => ['caddy', 'run', '--config', join(directory, 'caddy.json')],
    () => admin.call('GET', '/config/'),
  );
  const [socket, door] = ['admin.sock', 'http.sock'].map((name) => join(caddy.directory, name));
  const admin = new Admin(socket);
  const srv0 = {
    listen: [`127.0.0.1:${port}`, `unix/${door}`],
    automatic_https: { disable: true },
    routes: [{ handle: [{ handler: 'static_response', body: 'theirs' }] }],
  };
  const original = { admin: { listen: `unix/${socket}` }, apps: { http: { servers: { srv0 } } } };
  writeFileSync(join(caddy.directory, 'caddy.json'), JSON.stringify(original));
  await caddy.start();
  const relay = createServer((client) => {
    const inner = connect(door).on('error', () => client.destroy());
    client.on('error', () => inner.destroy());
    client.pipe(inner).pipe(client);
  }).unref();
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(caddy, {
    port,
    loadPort: relay.address().port,
    admin,
    original,
    settings: { kind: 'caddy', admin: socket, listen: `127.0.0.1:${port}` },
    flags: ['caddy', '--admin', socket, '--listen', `127.0.0.1:${port}`],
  });
}
