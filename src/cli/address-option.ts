import { InvalidArgumentError, Option } from 'commander';
import type { Address } from '../base/address.ts';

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
