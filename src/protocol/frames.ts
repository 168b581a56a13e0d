import { once } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { GearError } from '../base/errors.ts';
import { untilAborted } from '../base/time.ts';

// Pieces within an order's stream: a byte for the kind, four for the length, then the bytes.

const HEAD_BYTES = 5;
const MOST_BYTES = 64 << 20;

export interface Frame {
  kind: number;
  bytes: Buffer;
}

export function framed({ kind, bytes }: Frame): Buffer {
  const head = Buffer.from([kind, 0, 0, 0, 0]);
  head.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([head, bytes]);
}

export async function writeFrame(stream: Writable, frame: Frame, signal: AbortSignal): Promise<void> {
  if (!stream.write(framed(frame))) await once(stream, 'drain', { signal });
}

/** Leaves the stream open for writing. `onBytes` is called whenever some arrive. */
export async function* readFrames(
  stream: Readable,
  signal: AbortSignal,
  onBytes?: () => void,
): AsyncGenerator<Frame, undefined> {
  const arriving = stream.iterator({ destroyOnReturn: false }) as AsyncGenerator<Buffer, undefined>;
  let chunks: Buffer[] = [];
  let size = 0;
  const take = async (count: number): Promise<Buffer | undefined> => {
    while (size < count) {
      const { value } = await untilAborted(arriving.next(), signal);
      if (!value) return undefined;
      onBytes?.();
      chunks.push(value);
      size += value.length;
    }
    const all = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
    chunks = [all.subarray(count)];
    size -= count;
    return all.subarray(0, count);
  };
  for (let head = await take(HEAD_BYTES); head; head = await take(HEAD_BYTES)) {
    const length = head.readUInt32BE(1);
    const bytes = length <= MOST_BYTES ? await take(length) : undefined;
    if (!bytes) throw new GearError('transfer_failed', 'A transfer broke off.', 'Try again.');
    yield { kind: head.readUInt8(), bytes };
  }
}
