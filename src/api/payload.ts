import { GearError } from '../base/errors.ts';
import { formatSize } from '../base/sizes.ts';
import type { ApiContext } from './access.ts';

/** The server itself sets no limit, since a large push may take any time. */
const PATIENCE_MS = 60_000;

/** A small body, as the bytes that were sent. */
export async function readPayload(c: ApiContext, mostBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  await streamPayload(c, mostBytes, (chunk) => chunks.push(chunk));
  return Buffer.concat(chunks);
}

export async function streamPayload(
  c: ApiContext,
  mostBytes: number,
  take: (chunk: Buffer) => void,
): Promise<void> {
  const { incoming } = c.env;
  const timer = setTimeout(() => incoming.destroy(), PATIENCE_MS);
  let size = 0;
  try {
    for await (const chunk of incoming.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > mostBytes) break;
      take(chunk);
    }
  } catch {
    throw new GearError('cancelled', "The request's body did not arrive whole.", 'Send it again.');
  } finally {
    clearTimeout(timer);
  }
  if (size > mostBytes)
    throw new GearError(
      'payload_too_large',
      `The request's body is over ${formatSize(mostBytes)}.`,
      'Send a smaller one.',
    );
}

export function jsonObjectOf(text: string): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text.trim());
    return value instanceof Object && !Array.isArray(value) ? (value as Record<string, unknown>) : undefined;
  } catch {
    return undefined;
  }
}

/** The field `payload`, if the body is a form that has one. */
export function formPayloadOf(c: ApiContext, text: string): string | null {
  const isForm = /^application\/x-www-form-urlencoded/i.test(c.req.header('content-type') ?? '');
  // `curl -d` calls JSON a form, unless it is told otherwise.
  return isForm && !/^\s*[[{]/.test(text) ? new URLSearchParams(text).get('payload') : null;
}
