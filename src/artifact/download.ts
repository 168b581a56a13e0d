import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { get as httpGet, type IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { GearError, messageOf } from '../base/errors.ts';
import { untilAborted } from '../base/time.ts';
import { mayConnect } from './address-rule.ts';
import type { Transfer } from './receive.ts';

export interface DownloadRules {
  /** Ranges that may be reached though they are not public. */
  allowed: readonly string[];
  patienceMs: number;
  /** With a checksum, it does no harm for https to redirect to http. */
  checksummed: boolean;
}

const MOST_REDIRECTS = 10;

export function parseUrl(text: string, base?: URL): URL {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  if (base) throw failed(base, 'it redirects to something that is not an http or https URL');
  throw new GearError(
    'invalid_input',
    "The artifact's URL is not valid.",
    'Give one that starts with http:// or https://.',
  );
}

/** Without its credentials and its query, where signed URLs keep their secret. */
export function publicName(url: URL): string {
  return `${url.origin}${url.pathname}`;
}

export async function openDownload(first: URL, rules: DownloadRules, signal: AbortSignal): Promise<Transfer> {
  let url = first;
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const response = await request(url, rules, signal);
    const { statusCode = 0, headers } = response;
    if (statusCode === 200)
      return {
        body: response,
        size: headers['content-length'] ? Number(headers['content-length']) : undefined,
      };
    response.destroy();
    if (![301, 302, 303, 307, 308].includes(statusCode) || !headers.location)
      throw failed(url, `it answered ${statusCode}`);
    const next = parseUrl(headers.location, url);
    if (url.protocol === 'https:' && next.protocol === 'http:' && !rules.checksummed) {
      throw failed(url, 'it redirects to plain http, which is followed only with --sha256');
    }
    if (next.origin === url.origin && !next.username)
      Object.assign(next, { username: url.username, password: url.password });
    url = next;
  }
  throw failed(first, `it redirects more than ${MOST_REDIRECTS} times`);
}

async function request(
  url: URL,
  { allowed, patienceMs }: DownloadRules,
  signal: AbortSignal,
): Promise<IncomingMessage> {
  const silence = new AbortController();
  const timer = setTimeout(
    () => silence.abort(failed(url, `it did not answer within ${patienceMs / 1000} s`)),
    patienceMs,
  );
  const either = AbortSignal.any([signal, silence.signal]);
  try {
    const addresses = await untilAborted(lookup(url.hostname.replace(/^\[|\]$/g, ''), { all: true }), either);
    const usable = addresses.filter(({ address }) => mayConnect(address, allowed));
    if (!usable[0]) {
      throw new GearError(
        'url_not_allowed',
        `${url.host} is a private or link-local address, which the agent does not download from.`,
        'Upload it instead (curl -fL URL | gear deploy -), or have the operator start the agent with --allow-url-range CIDR.',
      );
    }
    const get = url.protocol === 'https:' ? (await import('node:https')).get : httpGet;
    const options = {
      agent: false,
      signal: either,
      lookup: pinnedTo(usable[0], usable),
      headers: { 'User-Agent': 'gearshift' },
    };
    return await new Promise((resolve, reject) => {
      get(url, options, resolve)
        .on('error', reject)
        .on('close', () => reject(new Error('it did not answer with a file')));
    });
  } catch (error) {
    either.throwIfAborted();
    throw error instanceof GearError ? error : failed(url, messageOf(error) || 'the connection was refused');
  } finally {
    clearTimeout(timer);
  }
}

/** The connection goes to the addresses that were checked, whatever the name resolves to a moment later. */
function pinnedTo(first: LookupAddress, all: LookupAddress[]): LookupFunction {
  return (_name, options, answer) =>
    options.all ? answer(null, all) : answer(null, first.address, first.family);
}

function failed(url: URL, why: string): GearError {
  return new GearError(
    'transfer_failed',
    `Could not download ${publicName(url)}: ${why}.`,
    'Check the URL, and that the host can reach it.',
  );
}
