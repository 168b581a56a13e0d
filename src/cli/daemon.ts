import { mkdir, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { GearError } from '../base/errors.ts';
import { readIfExists, writeJson } from '../base/files.ts';
import { defaultHome } from '../base/home.ts';

export interface RemoteDaemon {
  url: string;
  token: string | undefined;
}

/** A local one has a `token` only in a command that came over SSH: its key's id. */
export type Daemon = { home: string; token?: string } | RemoteDaemon;

/** In order: --home, GEAR_URL, GEAR_HOME, a saved login, the default home. */
export function chooseDaemon(homeFlag: string | undefined): Daemon {
  const { GEAR_URL, GEAR_TOKEN, GEAR_HOME } = process.env;
  if (homeFlag || (GEAR_HOME && !GEAR_URL)) return { home: chooseHome(homeFlag) };
  if (GEAR_URL && GEAR_TOKEN) return remoteDaemon(GEAR_URL, GEAR_TOKEN);
  const saved = savedLogin();
  if (!GEAR_URL) return saved ? remoteDaemon(saved.url, GEAR_TOKEN || saved.token) : { home: defaultHome() };
  // A saved token goes only to the daemon that it was saved for.
  const named = remoteDaemon(GEAR_URL, undefined);
  return named.url === saved?.url ? saved : named;
}

export function chooseHome(homeFlag: string | undefined): string {
  return resolve(homeFlag || process.env.GEAR_HOME || defaultHome());
}

export function remoteDaemon(typedUrl: string, typedToken: string | undefined): RemoteDaemon {
  const url = URL.canParse(typedUrl) ? new URL(typedUrl) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new GearError(
      'usage',
      "The daemon's URL is not valid.",
      'Write it like http://127.0.0.1:7700, with no credentials in it.',
    );
  }
  const token = typedToken?.trim();
  if (token && !/^[!-~]+$/.test(token)) {
    throw new GearError(
      'unauthorized',
      'The token has characters that no token has.',
      'Copy it again, on one line.',
    );
  }
  return { url: `${url.origin}${url.pathname.replace(/\/+$/, '')}`, token };
}

export async function saveLogin(daemon: RemoteDaemon): Promise<void> {
  await mkdir(dirname(loginFile()), { recursive: true, mode: 0o700 });
  await writeJson(loginFile(), { format: 1, ...daemon });
}

export function forgetLogin(): Promise<void> {
  return rm(loginFile(), { force: true });
}

// Checked by hand: loading zod would double the time of every command.
function savedLogin(): RemoteDaemon | undefined {
  const bytes = readIfExists(loginFile());
  if (!bytes) return undefined;
  try {
    const { url, token } = JSON.parse(bytes.toString()) as Record<string, unknown>;
    if (typeof url === 'string' && typeof token === 'string') return { url, token };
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
