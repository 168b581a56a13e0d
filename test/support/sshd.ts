import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { needs, succeeded } from './agent.ts';

export const SSHD = '/usr/sbin/sshd';
export const hasSshd = needs('OpenSSH', ['sh', '-c', `test -x ${SSHD} && command -v ssh`]);

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Returns the path of the private key. */
export async function makeKey(sandbox, name, ...flags) {
  succeeded(
    await sandbox.run(['ssh-keygen', '-q', '-N', '', '-C', name, '-t', 'ed25519', ...flags, '-f', name]),
  );
  return join(sandbox.root, name);
}

/** A real sshd on loopback. `prefix` is a command that runs it, such as one that enters a namespace. */
export async function startSshd(sandbox, settings, prefix = []) {
  const [port, config] = [await freePort(), join(sandbox.root, 'sshd_config')];
  const common = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${await makeKey(sandbox, 'host')}`,
    'PidFile none',
    'PasswordAuthentication no',
  ];
  writeFileSync(config, [...common, ...settings, ''].join('\n'));
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const [program, ...args] = [...prefix, SSHD, '-D', '-e', '-f', config];
  const sshd = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  const [said] = await once(sshd.stderr, 'data');
  if (!String(said).includes('listening')) throw new Error(`sshd did not start: ${said}`);
  sshd.stderr.resume();
  const options = [
    'StrictHostKeyChecking=no',
    'UserKnownHostsFile=/dev/null',
    'LogLevel=ERROR',
    'BatchMode=yes',
    'IdentitiesOnly=yes',
    'KexAlgorithms=curve25519-sha256',
  ];
  return {
    port,
    client: (key) => [
      'ssh',
      '-F',
      '/dev/null',
      '-p',
      String(port),
      '-i',
      key,
      ...options.map((option) => `-o${option}`),
    ],
    close: () => sshd.kill() && once(sshd, 'exit'),
  };
}
