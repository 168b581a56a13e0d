import type { Address } from '../base/address.ts';
import { DEFAULT_LIMITS, type Limits } from '../protocol/limits.ts';

/** A daemon's flags for its router. Times are in seconds. */
export interface HttpsOptions {
  https?: Address;
  publicHttpsPort?: number;
  /** The URL of an ACME directory. Without it, no authority is ever contacted. */
  acme?: string;
  acmeAgreeTos?: boolean;
  acmeEmail?: string;
  /** The path of the certificates that the directory's own is checked against. */
  acmeCa?: string;
  maxHeaderSize?: number;
  maxStreams?: number;
  handshakeTimeout?: number;
  headerTimeout?: number;
  stallTimeout?: number;
  idleTimeout?: number;
}

export function limitsOf(options: HttpsOptions): Limits {
  const ms = (seconds: number | undefined): number | undefined => seconds && seconds * 1000;
  return {
    head_bytes: options.maxHeaderSize ?? DEFAULT_LIMITS.head_bytes,
    streams: options.maxStreams ?? DEFAULT_LIMITS.streams,
    handshake_ms: ms(options.handshakeTimeout) ?? DEFAULT_LIMITS.handshake_ms,
    head_ms: ms(options.headerTimeout) ?? DEFAULT_LIMITS.head_ms,
    stall_ms: ms(options.stallTimeout) ?? DEFAULT_LIMITS.stall_ms,
    idle_ms: ms(options.idleTimeout) ?? DEFAULT_LIMITS.idle_ms,
  };
}
