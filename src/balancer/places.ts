import { isIP } from 'node:net';
import { z } from 'zod';
import type { Address } from '../base/address.ts';

export const absolutePath = z
  .string()
  .max(4096)
  .regex(/^\/\P{Cc}+$/u, 'give an absolute path');

/** With no host, it is every interface. */
export const listenAddress = z
  .string()
  .refine((text) => addressIn(text) !== undefined, 'write IP:PORT or :PORT, like 0.0.0.0:80 or :443');

export function addressIn(text: string): Address | undefined {
  const [, bracketed, plain, digits] = /^(?:\[([\da-f:.]+)\]|([\d.]*)):([1-9]\d{0,4})$/.exec(text) ?? [];
  const [host, port] = [bracketed ?? plain ?? '', Number(digits)];
  return port <= 65_535 && (host === '' || isIP(host)) ? { host, port } : undefined;
}
