import { hostname } from 'node:os';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import type { Shelf } from '../base/shelf.ts';
import { Audit } from './audit.ts';
import { brokerRoutes } from './broker/routes.ts';
import { certificateRoutes } from './certificate-routes.ts';
import { Sessions } from './dashboard/sessions.ts';
import { doctorRoutes } from './doctor/routes.ts';
import { edgeRoutes } from './edge-routes.ts';
import { Groups } from './groups/groups.ts';
import { groupRoutes } from './groups/routes.ts';
import { Builds } from './history/builds.ts';
import { historyRoutes } from './history/routes.ts';
import { Traffic } from './history/traffic.ts';
import type { SessionView } from './history/views.ts';
import { type Identity, pinRoutes } from './identity.ts';
import { DeployCounts } from './observe/deploy-counts.ts';
import { logDeploy, newsOf } from './observe/news.ts';
import { Notifier } from './observe/notifier.ts';
import { metricsRoute, notificationRoutes } from './observe/routes.ts';
import type { Operations } from './operations.ts';
import type { ApiRoute } from './route.ts';
import { Keys } from './ssh/keys.ts';
import { keyRoutes } from './ssh/routes.ts';
import { Tokens } from './tokens.ts';
import { webhookRoutes } from './webhooks/routes.ts';
import { Webhooks } from './webhooks/webhooks.ts';

export interface FacilityOptions {
  sshUser?: string;
  /** An agent's. A director has none. */
  name?: string;
}

/** What either daemon has around its apps: who may reach them, and who hears of them. */
export class Facilities {
  readonly shelf: Shelf;
  readonly tokens: Tokens;
  readonly sessions: Sessions;
  readonly audit: Audit;
  readonly traffic: Traffic;
  readonly daemon: SessionView['daemon'];
  readonly keys: Keys;
  readonly groups: Groups;
  readonly webhooks: Webhooks;
  readonly identity: Identity;
  readonly #home: HomePaths;
  readonly #builds: Builds;
  readonly #notifier: Notifier;
  readonly #deploys = new DeployCounts();

  constructor(
    home: HomePaths,
    shelf: Shelf,
    options: FacilityOptions & { allowUrlRange?: string[] },
    identity: Identity,
  ) {
    this.identity = identity;
    this.shelf = shelf;
    this.tokens = new Tokens(shelf);
    this.sessions = new Sessions(shelf);
    this.#builds = new Builds(home.builds);
    this.audit = new Audit(home.audit, this.#builds);
    this.traffic = new Traffic(home.traffic);
    this.daemon = {
      kind: options.name === undefined ? 'director' : 'agent',
      name: options.name ?? hostname(),
    };
    this.keys = new Keys(home, shelf, options.sshUser);
    this.groups = new Groups(shelf, this.audit, (app) => this.forget(app));
    this.webhooks = new Webhooks(shelf, this.groups, options.allowUrlRange);
    this.#home = home;
    this.#notifier = new Notifier(shelf);
    this.audit.on('deploy', (ended) => {
      logDeploy(ended);
      this.#deploys.add(ended);
      this.#notifier.tell(newsOf(ended), this.groups.register.placeOf(ended.app)?.parent.name);
    });
    // Again, for a deploy that began or a request that came while the app was being destroyed.
    this.audit.on('destroyed', (app) => {
      this.#forgetHistory(app).catch(logFailure(`Removing the build logs of ${app}`));
    });
  }

  /** Called before an app is destroyed, so that no crash leaves anything of it valid for a later app of its name. */
  async forget(app: string): Promise<void> {
    await Promise.all([
      this.tokens.revokeAllOf(app),
      this.keys.forget(app),
      this.webhooks.forget(app),
      this.#notifier.forget(app),
      this.groups.register.forgetParent(app),
      this.#forgetHistory(app),
    ]);
    this.#deploys.forget(app);
  }

  routes(operations: Operations): ApiRoute[] {
    return [
      ...pinRoutes(this.identity),
      ...edgeRoutes(operations),
      ...certificateRoutes(operations),
      ...keyRoutes(operations, this.keys),
      ...notificationRoutes(operations, this.#notifier),
      ...doctorRoutes(operations, this.#home, this.keys),
      metricsRoute(operations, this.#deploys, this.#home),
      ...groupRoutes(operations, this.groups),
      ...historyRoutes(operations, this.#builds, this.traffic),
      ...webhookRoutes(operations, this.webhooks, this.audit),
      ...brokerRoutes(operations, this.audit),
    ];
  }

  async close(): Promise<void> {
    await this.webhooks.close();
    await this.#notifier.close();
    await this.#builds.close();
  }

  #forgetHistory(app: string): Promise<void> {
    this.traffic.forget(app);
    return this.#builds.forget(app);
  }
}
