import { chmodSync, chownSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { programPath } from '../../base/assets.ts';
import { GearError } from '../../base/errors.ts';
import { readIfExists, writeAtomic } from '../../base/files.ts';
import type { HomePaths } from '../../base/home.ts';
import { shellWords } from '../../hooks/interpreter.ts';
import { accountOf } from '../../isolation/getent.ts';

export function authorizedKeysPath({ ssh }: HomePaths): string {
  return join(ssh, '.ssh', 'authorized_keys');
}

/** Whoever can enter this directory can pass for any key, so only the daemon and `user` may, and only the daemon writes. */
export async function layOutLogin(home: HomePaths, user: string | undefined): Promise<void> {
  mkdirSync(home.ssh, { recursive: true, mode: 0o700 });
  mkdirSync(join(home.ssh, '.ssh'), { recursive: true });
  chmodSync(join(home.ssh, '.ssh'), 0o755);
  if (user === undefined) return chmodSync(home.ssh, 0o700);
  const account = await accountOf(user);
  if (!account || process.geteuid?.() !== 0)
    throw new GearError(
      'invalid_input',
      account ? '--ssh-user needs a daemon that runs as root.' : `This host has no user ${user}.`,
      'Let `gear install` set SSH up, or leave --ssh-user out.',
    );
  chownSync(home.ssh, 0, account.gid);
  chmodSync(home.ssh, 0o750);
  chmodSync(home.root, 0o711);
}

/** `restrict` forbids terminals, forwarding and rc files. sshd gives the command to the user's shell (sshd(8)). */
export async function writeAuthorizedKeys(
  home: HomePaths,
  keys: { id: string; text: string }[],
): Promise<void> {
  const lines = keys.map(({ id, text }) => {
    const command = shellWords([process.execPath, programPath('cli/main'), 'ssh-command', id, home.root]);
    if (/[\n\\]/.test(command))
      throw new GearError(
        'invalid_input',
        "No SSH key can name this daemon's paths.",
        'Use a home with no backslash or line break in it.',
      );
    return `restrict,command="${command.replaceAll('"', '\\"')}" ${text}\n`;
  });
  const path = authorizedKeysPath(home);
  if (lines.join('') === (readIfExists(path)?.toString() ?? '')) return;
  await writeAtomic(path, lines.join(''));
  chmodSync(path, 0o644);
}
