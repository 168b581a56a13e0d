import type { Address } from '../base/address.ts';
import { GearError } from '../base/errors.ts';

/** A gear's own port, as an edge lists it. */
export interface Server {
  id: string;
  /** Its host is an IP address. */
  address: Address;
  /** Its share of the requests, from 1 to 256. It is 0 for a gear that is out of rotation. */
  weight: number;
}

/** What an edge is to serve for one app. */
export interface Site {
  hosts: string[];
  /** A secret. With it the edge asks a gear how it is, and vouches for its own forwarding headers. */
  key: string;
  /** How long a gear's router may keep a request waiting for its app. */
  holdMs: number;
  servers: Server[];
}

/**
 * One app's place in a proxy that is another program. A driver remembers nothing that matters: each call starts from
 * what the program has, so the same call also repairs whatever a crash or a restart has left.
 */
export interface Driver {
  /** What is shared with other apps. No two changes to it run at once. */
  readonly program: string;
  apply(site: Site): Promise<void>;
  remove(): Promise<void>;
  /** How long the program may go on sending requests to a server after it has been given weight 0. */
  readonly lagMs: number;
  inFlight(server: Server): Promise<number>;
  /** Ends a server's requests, where the program can. */
  cut?(server: Server): Promise<void>;
}

export function edgeFailed(message: string, hint: string): GearError {
  return new GearError('edge_failed', message, hint);
}
