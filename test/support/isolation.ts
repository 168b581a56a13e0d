import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { needs } from './agent.ts';

// /mnt only lends its place to the overlay's own files.
const PRIVATE_ETC = `mount -t tmpfs tmpfs /mnt && mkdir -m 755 /mnt/upper /mnt/work &&
  mount -t overlay overlay -o lowerdir=/etc,upperdir=/mnt/upper,workdir=/mnt/work /etc && umount -l /mnt`;

export const canIsolate = () =>
  needs('root, a mount namespace and a Node that other users can run', [
    'unshare',
    '--mount',
    'sh',
    '-c',
    `${PRIVATE_ETC} && setpriv --reuid=65534 --regid=65534 --clear-groups "$0" --version`,
    process.execPath,
  ]);

/** A mount namespace for a file's agents, in which the users that they make leave this machine's /etc alone. */
export function usePrivateEtc() {
  let [holder, installed] = [];
  beforeAll(async () => {
    // Apps must be able to read the package, and the checkout may be closed to them.
    installed = mkdtempSync(join(tmpdir(), 'gear-package-'));
    execFileSync('cp', ['-r', 'package.json', 'dist', 'assets', installed]);
    execFileSync('chmod', ['-R', 'a+rX', installed]);
    holder = spawn('unshare', ['--mount', 'sh', '-c', `${PRIVATE_ETC} && echo && read -r _`]);
    await once(holder.stdout, 'data');
  });
  afterAll(async () => {
    holder.stdin.end();
    await once(holder, 'exit');
    rmSync(installed, { recursive: true });
  });
  return {
    read: (name) => readFileSync(`/proc/${holder.pid}/root/etc/${name}`, 'utf8'),
    async startAgent(sandbox, ...flags) {
      const { command } = sandbox;
      chmodSync(sandbox.root, 0o711);
      sandbox.command = [
        'nsenter',
        '--mount',
        `--target=${holder.pid}`,
        process.execPath,
        join(installed, 'dist/cli/main.js'),
      ];
      const started = sandbox.startAgent(...flags);
      sandbox.command = command;
      await started;
    },
  };
}
