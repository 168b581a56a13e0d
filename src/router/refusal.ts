import { UNDELIVERED_HEADER } from './headers.ts';

/** An answer that the router gives by itself. */
export interface Refusal {
  status: number;
  /** A line of plain text, or with `type`, the body's bytes as Latin-1. */
  text: string;
  type?: string;
  headers?: string[];
}

export const BAD_GATEWAY: Refusal = { status: 502, text: 'The app did not answer.' };

/** `handingBack`: the edge may give the request to another gear. The headers are a flat list. */
export function messageFor(
  { status, text, type, headers: own }: Refusal,
  handingBack: boolean,
): { headers: string[]; body: string } {
  const headers = ['Content-Type', type ?? 'text/plain; charset=utf-8', 'Cache-Control', 'no-store'];
  if (handingBack) headers.push(UNDELIVERED_HEADER, '1');
  headers.push(...(own ?? (status === 503 ? ['Retry-After', '5'] : [])));
  const body = type ? text : `${text}\n`;
  headers.push('Content-Length', String(body.length));
  return { headers, body };
}
