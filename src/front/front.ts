import type { Route } from '../balancer/balancer.ts';
import { BuiltInBalancer } from '../balancer/built-in.ts';
import type { Address } from '../base/address.ts';
import type { HomePaths } from '../base/home.ts';
import { Certificates, type HttpsOptions } from './certificates/certificates.ts';
import { Edges } from './edges/edges.ts';

export interface FrontOptions extends HttpsOptions {
  http: Address;
}

/** All that stands between the public and a daemon's apps: its router, the router's certificates, and other edges. */
export class Front {
  readonly balancer: BuiltInBalancer;
  readonly certificates: Certificates;
  readonly edges: Edges;

  constructor(home: HomePaths, options: FrontOptions) {
    this.balancer = new BuiltInBalancer(home, options.http);
    this.certificates = new Certificates(home, options, this.balancer);
    this.edges = new Edges(home);
  }

  async start(routes: Route[]): Promise<void> {
    await this.balancer.start(routes);
  }

  /** Lets go, and leaves everything serving. */
  async release(): Promise<void> {
    await Promise.all([this.certificates.close(), this.edges.close()]);
    await this.balancer.release();
  }

  /** For an app that is being destroyed. */
  async forget(app: string): Promise<void> {
    await Promise.all([this.certificates.forget(app), this.edges.forget(app)]);
  }
}
