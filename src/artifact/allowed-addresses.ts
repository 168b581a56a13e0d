import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { mayConnect } from './address-rule.ts';

/** Those of a URL's host that may be connected to. It throws if the name has none at all. */
export async function allowedAddresses(host: string, allowed: readonly string[]): Promise<LookupAddress[]> {
  const found = await lookup(host.replace(/^\[|\]$/g, ''), { all: true });
  return found.filter(({ address }) => mayConnect(address, allowed));
}
