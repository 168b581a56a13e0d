import { z } from 'zod';

/**
 * The agent controls its helper processes with lines of JSON over a Unix socket. Helpers outlive agents, so a
 * newer agent may meet an older helper: fields may be added here, but none may change its meaning.
 */
export const CONTROL_VERSION = 1;

export const requestSchema = z.object({ version: z.int(), id: z.int(), order: z.unknown() });

export const replySchema = z.object({
  id: z.int(),
  result: z.unknown().optional(),
  error: z
    .object({ code: z.enum(['listen_failed', 'helper_failed']), message: z.string(), hint: z.string() })
    .optional(),
});

export type Reply = z.output<typeof replySchema>;

/** On this order any helper finishes its work and exits. */
export const exitOrder = z.object({ type: z.literal('exit') });
