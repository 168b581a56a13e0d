import type { BuiltInBalancer } from '../../balancer/built-in.ts';
import type { Address } from '../../base/address.ts';
import type { HomePaths } from '../../base/home.ts';

export interface HttpsOptions {
  https?: Address;
}

export class Certificates {
  constructor(_home: HomePaths, _options: HttpsOptions, _balancer: BuiltInBalancer) {}

  /** For the metrics: each domain that is served with a certificate, and when that expires. */
  expiries(): { app: string; domain: string; expires: Date }[] {
    return [];
  }

  async forget(_app: string): Promise<void> {}

  async close(): Promise<void> {}
}
