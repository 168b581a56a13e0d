import { InvalidArgumentError, Option } from 'commander';
import { type Address, isWildcard } from '../base/address.ts';

export function addressOption(flags: string, description: string, fallback: string): Option {
  return new Option(flags, description).argParser(parseAddress).default(parseAddress(fallback), fallback);
}

export function parseAddress(text: string): Address {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (!host || Number(port) > 65_535)
    throw new InvalidArgumentError('Write HOST:PORT, like 127.0.0.1:8080 or [::]:80.');
  return { host, port: Number(port) };
}

export function parseHost(text: string): string {
  const host = /^(?:\[?([\da-f]*:[\da-f.]*:[\da-f:.]*)\]?|([\w.-]+))$/i.exec(text)?.slice(1).find(Boolean);
  if (host && !isWildcard(host)) return host;
  throw new InvalidArgumentError('Give an address or a host name, with no scheme or port.');
}
