import { mkdir, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { GearError } from '../base/errors.ts';
import { readIfExists, writeJson } from '../base/files.ts';

export interface RemoteDaemon {
  /** Those of a director and its standbys are joined by commas. */
  url: string;
  token: string | undefined;
  pin?: string;
  allowPlainText?: boolean;
}

export async function saveLogin({ url, token, pin, allowPlainText }: RemoteDaemon): Promise<void> {
  await mkdir(dirname(loginFile()), { recursive: true, mode: 0o700 });
  await writeJson(loginFile(), { format: 1, url, token, pin, allow_plain_text: allowPlainText || undefined });
}

export function forgetLogin(): Promise<void> {
  return rm(loginFile(), { force: true });
}

// Checked by hand: loading zod would double the time of every command.
export function savedLogin(): RemoteDaemon | undefined {
  const bytes = readIfExists(loginFile());
  if (!bytes) return undefined;
  try {
    const { url, token, pin, allow_plain_text } = JSON.parse(bytes.toString()) as Record<string, unknown>;
    if (
      typeof url === 'string' &&
      typeof token === 'string' &&
      (pin === undefined || typeof pin === 'string')
    )
      return { url, token, pin, allowPlainText: allow_plain_text === true };
  } catch {
    // Reported below, without the parser's message, which would quote the token.
  }
  throw new GearError(
    'state_unreadable',
    `${loginFile()} is damaged.`,
    'Run `gear login URL` again, or `gear logout`.',
  );
}

function loginFile(): string {
  return join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'gearshift', 'login.json');
}
