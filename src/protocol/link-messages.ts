import { z } from 'zod';

/**
 * Daemons talk over WebSockets that carry this subprotocol. A fleet is upgraded one host at a time, so within a
 * version orders and fields may be added, and none may change its meaning.
 */
export const LINK_PROTOCOL = 'gearshift.v1';

const text = z.string();

export const linkEventSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('step'), text }),
  z.object({ type: z.literal('notice'), text }),
  z.object({ type: z.literal('output'), text }),
  z.object({ type: z.literal('transfer'), done: z.number(), total: z.number().nullable() }),
  /** Of a `hold` order: it is granted; someone has asked for the work to be aborted. */
  z.object({ type: z.literal('held') }),
  z.object({ type: z.literal('abort') }),
]);

/** Whoever dialled numbers its orders with odd ids, and the other side with even ones. */
const id = z.int().min(1).max(0xffff_ffff);

/** The text frames. A binary frame is an order's id in four bytes, then bytes of its stream. */
export const messageSchema = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('order'),
    id,
    name: text,
    body: z.unknown(),
    timeout_ms: z.number().min(0).max(0x7fff_ffff).nullable(),
    stream: z.boolean(),
  }),
  z.object({ type: z.literal('event'), id, event: z.unknown() }),
  z.object({ type: z.literal('result'), id, result: z.unknown() }),
  z.object({ type: z.literal('error'), id, error: z.object({ code: text, message: text, hint: text }) }),
  z.object({ type: z.literal('cancel'), id }),
  /** The receiver of a stream has room for this many more bytes. */
  z.object({ type: z.literal('credit'), id, bytes: z.int().min(1) }),
  z.object({ type: z.literal('end'), id }),
]);

export type Message = z.output<typeof messageSchema>;
export type LinkEvent = z.output<typeof linkEventSchema>;
