import type { Duplex } from 'node:stream';
import { channelPair } from './channel.ts';

type End = (stream: Duplex, signal: AbortSignal) => Promise<unknown>;

/** Runs two pieces of work that talk to each other, and returns how many bytes that took. The first failure ends both. */
export async function splice(one: End, other: End, signal: AbortSignal): Promise<number> {
  let bytes = 0;
  const [here, there] = channelPair((count) => (bytes += count));
  const failed = new AbortController();
  const either = AbortSignal.any([signal, failed.signal]);
  await Promise.all(
    [one(here, either), other(there, either)].map((work) =>
      work.catch((error: unknown) => failed.abort(error)),
    ),
  );
  either.throwIfAborted();
  return bytes;
}
