import type { DrainManner } from '../../balancer/balancer.ts';
import type { HomePaths } from '../../base/home.ts';
import type { FleetRecord } from '../../gear/record.ts';

/** The HAProxy and Caddy edges of a daemon's apps. */
export class Edges {
  constructor(_home: HomePaths) {}

  /** Called with each new record of an app. Resolves once its edges follow it. */
  async follow(_record: FleetRecord): Promise<void> {}

  async drain(_app: string, _gear: string, _timeoutMs: number, _manner: DrainManner): Promise<void> {}

  async forget(_app: string): Promise<void> {}

  async close(): Promise<void> {}
}
