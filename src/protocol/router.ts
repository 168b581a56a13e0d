import { z } from 'zod';

export const addressSchema = z.object({ host: z.string(), port: z.int() });

const targetSchema = z.object({ id: z.string(), address: addressSchema });

const routeSchema = z.object({
  app: z.string(),
  hosts: z.array(z.string()),
  /** `hold`: requests wait for a target. `closed`: they are answered with 503 at once. */
  mode: z.enum(['serve', 'hold', 'closed']),
  /** In order of preference. A later one gets a request only if those before it refuse the connection. */
  targets: z.array(targetSchema),
  hold_ms: z.number(),
});

/**
 * What a drain cuts. `gentle`: WebSockets and event streams, at the deadline. `final`: everything, at the deadline.
 * `urgent`: the same, but those streams as soon as nothing else remains.
 */
const drainManner = z.enum(['gentle', 'final', 'urgent']);

export const routerOrder = z.discriminatedUnion('type', [
  /** Replaces every route, then listens. Answers with the address. */
  z.object({ type: z.literal('configure'), listen: addressSchema, routes: z.array(routeSchema) }),
  z.object({ type: z.literal('route'), route: routeSchema }),
  z.object({ type: z.literal('remove'), app: z.string() }),
  /** Answers, once the target has nothing in flight, with the number of exchanges that had to be cut. */
  z.object({
    type: z.literal('drain'),
    target: z.string(),
    timeout_ms: z.number(),
    manner: drainManner,
  }),
]);

export type Target = z.output<typeof targetSchema>;
export type Route = z.output<typeof routeSchema>;
export type RouterOrder = z.output<typeof routerOrder>;
export type DrainManner = z.output<typeof drainManner>;
