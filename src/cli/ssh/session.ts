import { GearError } from '../../base/errors.ts';

/** Set in a command that a client has sent over SSH. It runs on the host, with no right but its key's. */
export const ssh: { daemon?: { home: string; token: string }; app?: string } = {};

/** Called before a file that the user has named is opened: over SSH it would be the host's. */
export function requireOwnFiles(): void {
  if (ssh.daemon)
    throw new GearError(
      'usage',
      'Over SSH, a command reads and writes no file.',
      'Use standard input and output, as in: ssh gear@host deploy - < app.tar.gz',
    );
}
