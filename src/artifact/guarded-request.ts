import type { LookupAddress } from 'node:dns';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { GearError, messageOf } from '../base/errors.ts';
import { untilAborted } from '../base/time.ts';
import { allowedAddresses } from './allowed-addresses.ts';

export const EVERY_ADDRESS = ['0.0.0.0/0', '::/0'];

export interface GuardedRequest {
  /** Ranges that may be reached though they are not public. */
  allowed: readonly string[];
  /** The hint for an address that may not be. */
  refusal: string;
  patienceMs: number;
  failed: (why: string) => GearError;
  post?: { headers: Record<string, string>; body: string };
  signal?: AbortSignal;
}

/** One request to a URL that a user has given. It follows no redirect. */
export async function guardedRequest(
  url: URL,
  { allowed, refusal, patienceMs, failed, post, signal }: GuardedRequest,
): Promise<IncomingMessage> {
  const silence = new AbortController();
  const timer = setTimeout(
    () => silence.abort(failed(`it did not answer within ${patienceMs / 1000} s`)),
    patienceMs,
  );
  const either = signal ? AbortSignal.any([signal, silence.signal]) : silence.signal;
  try {
    const usable = await untilAborted(allowedAddresses(url.hostname, allowed), either);
    if (!usable[0])
      throw new GearError(
        'url_not_allowed',
        `${url.host} is a private or link-local address, which the daemon does not connect to.`,
        refusal,
      );
    const request = url.protocol === 'https:' ? (await import('node:https')).request : httpRequest;
    const options = {
      method: post ? 'POST' : 'GET',
      agent: false,
      signal: either,
      lookup: pinnedTo(usable[0], usable),
      headers: { 'User-Agent': 'gearshift', ...post?.headers },
    };
    return await new Promise((resolve, reject) => {
      request(url, options, resolve)
        .on('error', reject)
        .on('close', () => reject(new Error(`it did not answer with ${post ? 'a status' : 'a file'}`)))
        .end(post?.body);
    });
  } catch (error) {
    either.throwIfAborted();
    throw error instanceof GearError ? error : failed(messageOf(error) || 'the connection was refused');
  } finally {
    clearTimeout(timer);
  }
}

/** The connection goes to the addresses that were checked, whatever the name resolves to a moment later. */
function pinnedTo(first: LookupAddress, all: LookupAddress[]): LookupFunction {
  return (_name, options, answer) =>
    options.all ? answer(null, all) : answer(null, first.address, first.family);
}
