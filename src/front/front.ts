import type { Route } from '../balancer/balancer.ts';
import { BuiltInBalancer } from '../balancer/built-in.ts';
import type { Address } from '../base/address.ts';
import type { HomePaths } from '../base/home.ts';
import { Certificates } from './certificates/certificates.ts';
import { Edges } from './edges/edges.ts';
import { type HttpsOptions, limitsOf } from './router-options.ts';

export interface FrontOptions extends HttpsOptions {
  http: Address;
}

/** All that stands between the public and a daemon's apps: its router, the router's certificates, and other edges. */
export class Front {
  readonly balancer: BuiltInBalancer;
  readonly certificates: Certificates;
  readonly edges: Edges;

  constructor(home: HomePaths, options: FrontOptions) {
    const https = options.https && { listen: options.https, public_port: options.publicHttpsPort };
    this.balancer = new BuiltInBalancer(home, options.http, https, limitsOf(options));
    this.certificates = new Certificates(home, options, this.balancer);
    this.edges = new Edges(home);
  }

  /** `isEdgeOf` tells the apps whose domains lead here from those that a director fronts. */
  async start(routes: Route[], isEdgeOf: (app: string) => boolean = () => true): Promise<void> {
    await this.balancer.start(routes);
    this.certificates.start(isEdgeOf);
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
