import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, readFileSync } from 'node:fs';
import { afterAll, beforeAll } from 'vitest';
import { needs } from './agent.ts';

// /mnt only lends its place to the overlay's own files.
const PRIVATE_ETC = `mount -t tmpfs tmpfs /mnt && mkdir -m 755 /mnt/upper /mnt/work &&
  mount -t overlay overlay -o lowerdir=/etc,upperdir=/mnt/upper,workdir=/mnt/work /etc && umount -l /mnt`;

export const canIsolate = () =>
  needs('root, a mount namespace and a checkout that other users can read', [
    'unshare',
    '--mount',
    'sh',
    '-c',
    `${PRIVATE_ETC} && setpriv --reuid=65534 --regid=65534 --clear-groups "$0" --check "$PWD/dist/cli/main.js"`,
    process.execPath,
  ]);

/** A mount namespace for a file's agents, in which the users that they make leave this machine's /etc alone. */
export function usePrivateEtc() {
  let holder;
  beforeAll(async () => {
    holder = spawn('unshare', ['--mount', 'sh', '-c', `${PRIVATE_ETC} && echo && read -r _`]);
    await once(holder.stdout, 'data');
  });
  afterAll(async () => {
    holder.stdin.end();
    await once(holder, 'exit');
  });
  return {
    read: (name) => readFileSync(`/proc/${holder.pid}/root/etc/${name}`, 'utf8'),
    async startAgent(sandbox, ...flags) {
      const { command } = sandbox;
      chmodSync(sandbox.root, 0o711);
      sandbox.command = ['nsenter', '--mount', `--target=${holder.pid}`, ...command];
      const started = sandbox.startAgent(...flags);
      sandbox.command = command;
      await started;
    },
  };
}
