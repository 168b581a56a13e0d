import { GearError } from '../base/errors.ts';
import { guardedRequest } from './guarded-request.ts';
import type { Transfer } from './receive.ts';

export interface DownloadRules {
  /** Ranges that may be reached though they are not public. */
  allowed: readonly string[];
  patienceMs: number;
  /** With a checksum, it does no harm for https to redirect to http. */
  checksummed: boolean;
}

const MOST_REDIRECTS = 10;
const REFUSAL =
  'Upload it instead (curl -fL URL | gear deploy -), or have the operator start the agent with --allow-url-range CIDR.';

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
    const response = await guardedRequest(url, {
      ...rules,
      refusal: REFUSAL,
      failed: (why) => failed(url, why),
      signal,
    });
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

function failed(url: URL, why: string): GearError {
  return new GearError(
    'transfer_failed',
    `Could not download ${publicName(url)}: ${why}.`,
    'Check the URL, and that the host can reach it.',
  );
}
