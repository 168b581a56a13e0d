/** What the router allows a client. The command line shows these too, so this file imports nothing. */
export const DEFAULT_LIMITS = {
  head_bytes: 32 << 10,
  head_ms: 60_000,
  handshake_ms: 10_000,
  /** For a body that has stopped coming, and an answer that is no longer read. */
  stall_ms: 120_000,
  // Longer than the 60 s for which common load balancers keep an idle connection, so that they close first.
  idle_ms: 75_000,
  /** At once, on one HTTP/2 connection. */
  streams: 128,
};

export type Limits = typeof DEFAULT_LIMITS;
