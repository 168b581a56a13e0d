import { z } from 'zod';
import { edgeSettings } from '../../balancer/kinds.ts';

export const EDGES_FORMAT = 1;

export const edgeName = z
  .string()
  .regex(/^[a-z0-9][a-z0-9-]{0,39}$/, 'use up to 40 lower-case letters, digits and hyphens');

const storedEdge = z.object({
  app: z.string(),
  /** The id of the app's record. A later app of the same name has another. */
  fleet: z.string(),
  name: edgeName,
  settings: edgeSettings,
  /**
   * Only an edge that is `wanted` is kept in step. The program may have something of any other, which is taken out
   * before the edge is forgotten. So a crash in the middle of adding or removing one leaves nothing behind.
   */
  wanted: z.boolean(),
});

export const edgesSchema = z.object({ edges: z.array(storedEdge).default([]) });

/** Reads only what identifies each edge, which is the same in the file of any release. */
export const edgeNamesSchema = z.object({ edges: z.array(storedEdge.pick({ fleet: true, name: true })) });

export type StoredEdge = z.output<typeof storedEdge>;

/** Its name in the program's configuration. */
export function idOf({ app, fleet, name }: StoredEdge): string {
  return `gearshift.${app}-${fleet}.${name}`;
}
