// The router loads this file, and only zod/mini leaves out of a bundle what is not used.
import * as z from 'zod/mini';

export const addressSchema = z.object({ host: z.string(), port: z.int() });

/** An instance and its deployment, or at an edge, a gear. */
const targetSchema = z.object({ id: z.string(), address: addressSchema, deployment: z.optional(z.string()) });

/** How often an edge asks each gear whether it serves, and which gears are out of rotation. */
export const PROBE_EVERY_MS = 500;

/** Which of an app's gears are out of rotation. Of two such lists, the one with the greater `stamp` holds. */
export const rotationSchema = z.object({ stamp: z.tuple([z.int(), z.int()]), out: z.array(z.string()) });

/** `page` is HTML that takes the place of the built-in page, which shows `message`. */
const maintenanceSchema = z.object({ message: z.string(), page: z.string(), retry_after: z.int() });

/** `hold`: requests wait for a target. `closed`: they are answered with 503 at once. */
const modeSchema = z.enum(['serve', 'hold', 'closed']);

/** A kept deployment's asset paths: URL prefixes, and the directories of `repo` that they are served from. */
const assetsSchema = z.object({
  deployment: z.string(),
  repo: z.string(),
  paths: z.array(
    z.object({
      url: z.string(),
      dir: z.string(),
      hashed: z.optional(z.boolean()),
      mixed: z.optional(z.boolean()),
    }),
  ),
});

const routeSchema = z.object({
  /** The route's name: the app's, or where it has several gears on this host, the app's and the gear's. */
  app: z.string(),
  hosts: z.array(z.string()),
  mode: modeSchema,
  /** In order of preference. A later one gets a request only if those before it refuse the connection. */
  targets: z.array(targetSchema),
  hold_ms: z.number(),
  /** Whether a plain request at the public port is sent to HTTPS, where its host has a certificate. */
  redirect: z.optional(z.boolean()),
  /** Set while requests are answered with a page. Probes are answered as ever. */
  maintenance: z.optional(maintenanceSchema),
  /** Set on the route of a gear that has a port of its own, at which an edge that knows `key` reaches it. */
  gear: z.optional(
    z.object({ id: z.string(), address: addressSchema, key: z.string(), rotation: rotationSchema }),
  ),
  /** Where a file is looked for that the answering deployment lacks, in order. */
  assets: z.optional(z.array(assetsSchema)),
  /** Whether the app fails its health checks, so that an edge prefers its other gears. */
  ailing: z.optional(z.boolean()),
  /** Gets `weight` percent of the visitors. Both sides' requests are counted, afresh for each new `sample`. */
  canary: z.optional(
    z.object({
      id: z.string(),
      weight: z.number(),
      sample: z.string(),
      target: targetSchema,
    }),
  ),
  /** Hosts that lead to one deployment. Where that is the active one, the route's own mode and targets hold. */
  aside: z.optional(
    z.array(
      z.object({
        host: z.string(),
        mode: z.optional(modeSchema),
        targets: z.optional(z.array(targetSchema)),
      }),
    ),
  ),
  /** Set on an edge's route: its targets are such ports, and requests are spread over them. */
  pool: z.optional(z.object({ key: z.string(), rotation: rotationSchema })),
});

export function appOf({ app }: Route): string {
  return app.split('/', 1)[0] ?? app;
}

const certificateSchema = z.object({
  app: z.string(),
  hosts: z.array(z.string()),
  chain: z.string(),
  key: z.string(),
});

const credentialsSchema = z.object({
  certificates: z.array(certificateSchema),
  /** ACME's HTTP-01 challenges that are under way. */
  challenges: z.array(z.object({ host: z.string(), token: z.string(), answer: z.string() })),
});

/** A router of an earlier release ignores these. */
const laterSettings = {
  /** `public_port` is where clients reach it, if that is another. */
  https: z.optional(z.object({ listen: addressSchema, public_port: z.optional(z.int()) })),
  credentials: z.optional(credentialsSchema),
  limits: z.optional(
    z.object({
      head_bytes: z.int(),
      head_ms: z.number(),
      handshake_ms: z.number(),
      stall_ms: z.number(),
      idle_ms: z.number(),
      streams: z.int(),
    }),
  ),
};

/** The plain address, and that of HTTPS if the router serves it. */
export const listeningSchema = z.object({
  host: z.string(),
  port: z.int(),
  https: z.optional(addressSchema),
});

/** What an edge has found out about each gear. `idle`: its router answers, and its app does not serve. */
export const soundingsSchema = z.record(z.string(), z.enum(['serving', 'idle', 'unreachable']));

/**
 * What a drain cuts. `gentle`: WebSockets and event streams, at the deadline. `final`: everything, at the deadline.
 * `urgent`: the same, but those streams as soon as nothing else remains.
 */
const drainManner = z.enum(['gentle', 'final', 'urgent']);

/** A route's finished requests. The last bucket has a finite bound, so their number is the sum of `statuses`. */
export const countsSchema = z.array(
  z.object({
    route: z.string(),
    /** By class, such as `2xx`. `unanswered`: the client left, or was cut, before an answer began. */
    statuses: z.record(z.string(), z.number()),
    seconds: z.number(),
    /** Upper bounds in seconds, each with the number of requests that took no longer. */
    buckets: z.array(z.tuple([z.number(), z.number()])),
    in_flight: z.number(),
    /** When the counting began, which tells one router's counts from the next one's. */
    since: z.optional(z.number()),
  }),
);

/** Each bucket of a sample's times is this much wider than the one before. The first ends at 1 ms. */
export const BUCKET_RATIO = 1.1;

const sideCountsSchema = z.object({ errors: z.number(), buckets: z.array(z.number()) });

/** What a router has counted on each side of a canary, and for how long. */
export const sampleSchema = z.object({
  name: z.string(),
  seconds: z.number(),
  active: sideCountsSchema,
  canary: sideCountsSchema,
});

/** What an instance has done since the router was last asked about it. */
export const activitySchema = z.object({
  /** The requests that it has answered, and those of them with a 5xx. */
  requests: z.number(),
  errors: z.number(),
  /** Whether it has sent anything at all, or is being kept waiting by a slow client. */
  alive: z.boolean(),
  /** Whether it has been sent a request since it last sent anything. */
  waiting: z.boolean(),
});

export const routerOrder = z.discriminatedUnion('type', [
  /** Replaces every route, then listens, unless it has been replaced. Answers with where it listens. */
  z.object({
    type: z.literal('configure'),
    listen: addressSchema,
    routes: z.array(routeSchema),
    ...laterSettings,
  }),
  /** Only for a router that has answered `configure` with an HTTPS address. */
  z.object({ type: z.literal('credentials'), credentials: credentialsSchema }),
  z.object({ type: z.literal('route'), route: routeSchema }),
  z.object({ type: z.literal('remove'), app: z.string() }),
  /** Answers once the gear of a route listens on its port, or with why it cannot. */
  z.object({ type: z.literal('port'), app: z.string() }),
  /** Answers with a pool's soundings, after taking new ones of the gears in `fresh`. */
  z.object({ type: z.literal('sound'), app: z.string(), fresh: z.array(z.string()) }),
  z.object({ type: z.literal('counts') }),
  /** Answers with the sample of a route's canary, or null. */
  z.object({ type: z.literal('sample'), app: z.string() }),
  z.object({ type: z.literal('activity'), target: z.string() }),
  /** Answers, once the target has nothing in flight, with the number of exchanges that had to be cut. */
  z.object({
    type: z.literal('drain'),
    target: z.string(),
    timeout_ms: z.number(),
    manner: drainManner,
  }),
]);

/** What a router tells its successor. Its sockets come as the files `public`, `secure` and `gear <route>`. */
export const routerBequest = z.object({
  listen: z.optional(addressSchema),
  /** An edge's have the latest rotation that it has learnt. */
  routes: z.array(routeSchema),
  /** By route. */
  soundings: z.record(z.string(), soundingsSchema),
  ...laterSettings,
});

export type RouterBequest = z.output<typeof routerBequest>;
export type RouteCounts = z.output<typeof countsSchema>[number];
export type Configuration = Omit<Extract<RouterOrder, { type: 'configure' }>, 'type'>;
export type Listening = z.output<typeof listeningSchema>;
export type Credentials = z.output<typeof credentialsSchema>;
export type ServedCertificate = z.output<typeof certificateSchema>;
export type Maintenance = z.output<typeof maintenanceSchema>;
export type Activity = z.output<typeof activitySchema>;
export type Sample = z.output<typeof sampleSchema>;
export type SideCounts = Sample['active'];
export type Target = z.output<typeof targetSchema>;
export type Route = z.output<typeof routeSchema>;
export type RouterOrder = z.output<typeof routerOrder>;
export type DrainManner = z.output<typeof drainManner>;
export type Rotation = z.output<typeof rotationSchema>;
export type Soundings = z.output<typeof soundingsSchema>;
