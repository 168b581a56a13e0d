import type { Duplex } from 'node:stream';
import { promisify } from 'node:util';
import { deflateRaw, inflateRaw } from 'node:zlib';
import { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { deploymentSchema } from '../gear/state.ts';
import { type Frame, readFrames, writeFrame } from '../protocol/frames.ts';
import { platformSchema } from './platform.ts';

// How a deployment goes from one gear to another. The sender says what it has. The receiver asks for the listings of
// the directories whose hashes are new to it, then for the files that it lacks, and then ends the stream.

export const offerSchema = z.object({
  facts: deploymentSchema.pick({
    cartridge: true,
    ref: true,
    commit: true,
    slots: true,
    assets: true,
    hot: true,
    writable: true,
  }),
  created_at: z.iso.datetime(),
  platform: platformSchema,
  native: z.string().nullable(),
  /** Set if the deployment runs on a downloaded Node, so that the hosts' own may differ. */
  names_node: z.boolean().optional(),
  /** The app's own files that only their owner may read. The id does not say so, and ssh and its like insist on it. */
  private: z.array(z.string()),
});

const sha256 = z.string().regex(/^[0-9a-f]{64}$/);
const name = z.string().regex(/^(?!\.\.?$)[^/\0]+$/);

export const listingsSchema = z.array(
  z.array(
    z.discriminatedUnion('type', [
      z.object({ type: z.literal('file'), name, executable: z.boolean(), size: z.int().min(0), sha256 }),
      z.object({ type: z.literal('link'), name, target: z.string().regex(/^[^\0]+$/) }),
      z.object({ type: z.literal('directory'), name, sha256, shape: z.string().optional() }),
    ]),
  ),
);

export const wishSchema = z.union([
  /** By path. The answer is their listings. A receiver that honours a deployment's plan says so. */
  z.object({ directories: z.array(z.string()), plans: z.boolean().optional() }),
  /** By hash, each from an offset. The answer is their bytes, one after the other. */
  z.object({ files: z.array(z.tuple([sha256, z.int().min(0)])) }),
]);

export type Offer = z.output<typeof offerSchema>;
export type Listing = z.output<typeof listingsSchema>[number];
export type Wish = z.output<typeof wishSchema>;

const [PLAIN, DEFLATED] = [0, 1];
const [deflate, inflate] = [promisify(deflateRaw), promisify(inflateRaw)];

/** One side's end of the stream. */
export class Conversation {
  readonly #stream: Duplex;
  readonly #signal: AbortSignal;
  readonly #frames: AsyncGenerator<Frame, undefined>;
  readonly #compress: boolean;

  constructor(stream: Duplex, signal: AbortSignal, options: { compress: boolean; onBytes?: () => void }) {
    this.#stream = stream;
    this.#signal = signal;
    this.#frames = readFrames(stream, signal, options.onBytes);
    this.#compress = options.compress;
  }

  say(value: Offer | Listing[] | Wish): Promise<void> {
    return this.write(Buffer.from(JSON.stringify(value)));
  }

  async write(bytes: Buffer): Promise<void> {
    const deflated = this.#compress ? await deflate(bytes, { level: 1 }) : bytes;
    const frame =
      deflated.length < bytes.length ? { kind: DEFLATED, bytes: deflated } : { kind: PLAIN, bytes };
    await writeFrame(this.#stream, frame, this.#signal);
  }

  /** Undefined at the end of the stream. */
  async hear<T>(schema: z.ZodType<T>): Promise<T | undefined> {
    const bytes = await this.read();
    try {
      return bytes && schema.parse(JSON.parse(bytes.toString()));
    } catch {
      throw brokenOff('held something that is not valid');
    }
  }

  async read(): Promise<Buffer | undefined> {
    const { value } = await this.#frames.next();
    return value?.kind === DEFLATED ? inflate(value.bytes, { maxOutputLength: 256 << 20 }) : value?.bytes;
  }
}

export function brokenOff(how = 'broke off'): GearError {
  return new GearError(
    'transfer_failed',
    `The deployment's transfer ${how}.`,
    'Try again: it goes on from where it stopped.',
  );
}
