import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { PROBE_EVERY_MS } from '../../protocol/router.ts';
import { probe } from '../../router/probe.ts';
import type { Driver, Server, Site } from '../driver.ts';
import { addressIn } from '../places.ts';
import { Admin } from './admin.ts';
import type { CaddySettings } from './settings.ts';
import { dialOf, type Listing, listingIn, siteRoute } from './site-route.ts';

const serverSchema = z.object({
  listen: z.array(z.string()).nullish(),
  routes: z.array(z.looseObject({ '@id': z.unknown().optional() })).nullish(),
  tls_connection_policies: z.unknown().optional(),
});
const httpSchema = z.object({
  https_port: z.number().optional(),
  servers: z.record(z.string(), serverSchema).nullish(),
});
const configSchema = z.object({ apps: z.object({ http: httpSchema.nullish() }).nullish() }).nullable();
const upstreamsSchema = z.array(z.object({ address: z.string(), num_requests: z.number() }));

type Config = z.output<typeof configSchema>;

const OWN_SERVER = 'gearshift:';

/**
 * An app as one route of Caddy's. A load of the configuration cuts every WebSocket that Caddy has, so a gear leaves and
 * enters rotation by its answer to the health check, and the route changes only when the gears themselves do.
 */
export class Caddy implements Driver {
  readonly program: string;
  readonly lagMs = 2.5 * PROBE_EVERY_MS;
  readonly #id: string;
  readonly #listen: string;
  readonly #admin: Admin;

  constructor(id: string, { admin, listen }: CaddySettings) {
    this.program = admin;
    this.#id = id;
    this.#listen = listen;
    this.#admin = new Admin(admin);
  }

  async apply(site: Site): Promise<void> {
    const config = await this.#read('/config/', configSchema);
    const { name, server, route } = this.#find(config);
    const port = addressIn(this.#listen)?.port ?? 0;
    const secure =
      port === (config?.apps?.http?.https_port ?? 443) || Boolean(server?.tls_connection_policies);
    const wanted = siteRoute(this.#id, site, await listingOf(site, listingIn(route)), port, secure);
    if (isDeepStrictEqual(route, wanted)) return;
    const path = ['apps', 'http', 'servers', name];
    if (route) await this.#admin.call('PATCH', `/id/${this.#id}`, wanted);
    // First, or a site of the operator's that takes every host name would take the app's too.
    else if (server?.routes?.length) await this.#admin.call('PUT', urlOf([...path, 'routes', '0']), wanted);
    else if (server)
      await this.#admin.call(server.routes ? 'PATCH' : 'POST', urlOf([...path, 'routes']), [wanted]);
    else await this.#create(config, path, { listen: [this.#listen], routes: [wanted] });
  }

  async remove(): Promise<void> {
    const { name, server, route } = this.#find(await this.#read('/config/', configSchema));
    if (!route) return;
    const last = name.startsWith(OWN_SERVER) && server?.routes?.length === 1;
    await this.#admin.call('DELETE', last ? urlOf(['apps', 'http', 'servers', name]) : `/id/${this.#id}`);
  }

  async inFlight(server: Server): Promise<number> {
    const upstreams = await this.#read('/reverse_proxy/upstreams', upstreamsSchema);
    return upstreams.find(({ address }) => address === dialOf(server))?.num_requests ?? 0;
  }

  /** By its address, since a Caddyfile numbers its servers anew whenever it is edited. */
  #find(config: Config): { name: string; server?: z.output<typeof serverSchema>; route?: object } {
    const plain = (listen: string): string =>
      listen.replace(/^tcp\//, '').replace(/^(0\.0\.0\.0|\[::\]):/, ':');
    const [name = `${OWN_SERVER}${this.#listen}`, server] =
      Object.entries(config?.apps?.http?.servers ?? {}).find(([, { listen }]) =>
        listen?.map(plain).includes(plain(this.#listen)),
      ) ?? [];
    return { name, server, route: server?.routes?.find((route) => route['@id'] === this.#id) };
  }

  /** Caddy makes no parents, so the value is wrapped in those that are missing. */
  async #create(config: Config, path: string[], value: object): Promise<void> {
    const parents = [config, config?.apps, config?.apps?.http, config?.apps?.http?.servers];
    const depth = parents.filter(Boolean).length;
    const wrapped = path.slice(depth).reduceRight((inner, key) => ({ [key]: inner }), value);
    await this.#admin.call('POST', urlOf(path.slice(0, depth)), wrapped);
  }

  async #read<T>(path: string, schema: z.ZodType<T>): Promise<T> {
    const parsed = schema.safeParse(await this.#admin.call('GET', path));
    if (parsed.success) return parsed.data;
    throw this.#admin.notCaddy();
  }
}

/** A gear that leaves rotation stays listed as it was, unless it would still pass the check: its agent may be away. */
async function listingOf({ servers, key }: Site, before: Listing): Promise<Listing> {
  const entryOf = async (server: Server): Promise<[string, number][]> => {
    const dial = dialOf(server);
    const listed = before[dial];
    if (server.weight > 0) return [[dial, server.weight]];
    if (!listed) return listed === 0 ? [[dial, 0]] : [];
    const answer = await probe(server, key);
    const unaware = typeof answer === 'object' && answer.serving && !answer.rotation.out.includes(server.id);
    return [[dial, unaware ? 0 : listed]];
  };
  return Object.fromEntries((await Promise.all(servers.map(entryOf))).flat());
}

function urlOf(path: string[]): string {
  return `/config/${path.map(encodeURIComponent).join('/')}`;
}
