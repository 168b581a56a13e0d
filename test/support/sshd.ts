import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { needs, succeeded } from './agent.ts';
import { freePort } from './ports.ts';

const SSHD = '/usr/sbin/sshd';
export const hasSshd = needs('OpenSSH', ['sh', '-c', `test -x ${SSHD} && command -v ssh`]);

/** Returns the path of the private key. */
export async function makeKey(sandbox, name, ...flags) {
  succeeded(
    await sandbox.run(['ssh-keygen', '-q', '-N', '', '-C', name, '-t', 'ed25519', ...flags, '-f', name]),
  );
  return join(sandbox.root, name);
}

/** A real sshd on loopback, with a new host key. */
export async function startSshd(sandbox, settings, port?) {
  port ??= await freePort();
  const config = join(sandbox.root, 'sshd_config');
  rmSync(join(sandbox.root, 'host'), { force: true });
  const common = [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${await makeKey(sandbox, 'host')}`,
    'PidFile none',
    'PasswordAuthentication no',
  ];
  writeFileSync(config, [...common, ...settings, ''].join('\n'));
  if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
  const sshd = spawn(SSHD, ['-D', '-e', '-f', config], { stdio: ['ignore', 'ignore', 'pipe'] });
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
