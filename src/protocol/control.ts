import * as z from 'zod/mini';

/**
 * The agent controls its helper processes with lines of JSON over a Unix socket. Helpers outlive agents, so a
 * newer agent may meet an older helper: fields may be added here, but none may change its meaning.
 */
export const CONTROL_VERSION = 1;

/** The descriptor on which a helper holds its lock. flock(1) opens it there, and a handover keeps it there. */
export const LOCK_FD = 3;

/** The last argument of a helper that is started by the one it replaces. */
export const INHERIT = '--inherit';

/** How long a helper's replacement may take to start. */
export const SUCCESSOR_TIMEOUT_MS = 10_000;

export const requestSchema = z.object({ version: z.int(), id: z.int(), order: z.unknown() });

export const replySchema = z.object({
  id: z.int(),
  result: z.optional(z.unknown()),
  error: z.optional(
    z.object({ code: z.enum(['listen_failed', 'helper_failed']), message: z.string(), hint: z.string() }),
  ),
});

export type Reply = z.output<typeof replySchema>;

/** The orders that every helper takes. Those of the first release know only `exit`. */
export const commonOrder = z.discriminatedUnion('type', [
  /** Finishes its work and exits. */
  z.object({ type: z.literal('exit') }),
  /** Answers with the build that it was started as. */
  z.object({ type: z.literal('identify') }),
  /**
   * Runs `command` as its successor, and answers once that has taken over. It then closes every control connection,
   * and is reached at the socket `aside` for as long as it has work left.
   */
  z.object({ type: z.literal('replace'), command: z.array(z.string()), aside: z.string() }),
]);

export type CommonOrder = z.output<typeof commonOrder>;
