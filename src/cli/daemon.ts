import { resolve } from 'node:path';
import { GearError } from '../base/errors.ts';
import { defaultHome } from '../base/home.ts';
import { parsePin, plainTextAllowedByEnvironment } from '../protocol/trust.ts';
import { type RemoteDaemon, savedLogin } from './saved-login.ts';

/** A local one has a `token` only in a command that came over SSH: its key's id. */
export type Daemon = { home: string; token?: string } | RemoteDaemon;

/** In order: --home, GEAR_URL, GEAR_HOME, a saved login, the default home. */
export function chooseDaemon(homeFlag: string | undefined): Daemon {
  const { GEAR_URL, GEAR_TOKEN, GEAR_HOME } = process.env;
  if (homeFlag || (GEAR_HOME && !GEAR_URL)) return { home: chooseHome(homeFlag) };
  const named = GEAR_URL ? remoteDaemon(GEAR_URL, GEAR_TOKEN || undefined) : undefined;
  if (named?.token && (named.pin || !named.url.includes('https:'))) return named;
  const saved = savedLogin();
  const daemon = named ?? (saved && remoteDaemon(saved.url, GEAR_TOKEN || undefined));
  if (!daemon) return { home: defaultHome() };
  // A saved token goes only to the daemons that it was saved for.
  if (!saved || !daemon.url.split(',').every((url) => saved.url.split(',').includes(url))) return daemon;
  return {
    url: daemon.url,
    token: daemon.token ?? saved.token,
    pin: daemon.pin ?? saved.pin,
    allowPlainText: daemon.allowPlainText || saved.allowPlainText,
  };
}

export function chooseHome(homeFlag: string | undefined): string {
  return resolve(homeFlag || process.env.GEAR_HOME || defaultHome());
}

/** What is not `typed` of its pin and of plain text comes from the environment. */
export function remoteDaemon(
  typedUrls: string,
  typedToken: string | undefined,
  typed: Pick<RemoteDaemon, 'pin' | 'allowPlainText'> = {},
): RemoteDaemon {
  const urls = typedUrls.replace(/,\s*$/, '').split(',').map(daemonUrl);
  const pin = typed.pin ?? (process.env.GEAR_PIN || undefined);
  const token = typedToken?.trim();
  if (token && !/^[!-~]+$/.test(token)) {
    throw new GearError(
      'unauthorized',
      'The token has characters that no token has.',
      'Copy it again, on one line.',
    );
  }
  return {
    url: [...new Set(urls)].join(','),
    token,
    pin: pin === undefined ? undefined : parsePin(pin),
    allowPlainText: typed.allowPlainText || plainTextAllowedByEnvironment(),
  };
}

function daemonUrl(typed: string): string {
  const url = URL.canParse(typed) ? new URL(typed) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password)
    return `${url.origin}${url.pathname.replace(/\/+$/, '')}`;
  throw new GearError(
    'usage',
    "The daemon's URL is not valid.",
    'Write it like https://10.0.0.1:7700 or http://127.0.0.1:7700, with no credentials in it, and commas between several.',
  );
}
