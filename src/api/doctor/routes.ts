import { hostname } from 'node:os';
import { z } from 'zod';
import type { HomePaths } from '../../base/home.ts';
import type { Operations } from '../operations.ts';
import { type ApiRoute, route } from '../route.ts';
import type { Keys } from '../ssh/keys.ts';
import { findingSchema } from './finding.ts';

const daemonView = z.object({
  pid: z.int(),
  ssh: z.string().nullable().describe('where SSH clients log in, such as gear@host'),
});

export type DaemonView = z.output<typeof daemonView>;

export function doctorRoutes(operations: Operations, home: HomePaths, keys: Keys): ApiRoute[] {
  return [
    route(
      {
        method: 'GET',
        path: '/v1/daemon',
        summary: "The daemon's process",
        scope: 'admin',
        answer: daemonView,
      },
      () => ({ pid: process.pid, ssh: keys.user === undefined ? null : `${keys.user}@${hostname()}` }),
    ),
    route(
      {
        method: 'GET',
        path: '/v1/doctor',
        summary: 'Check the host',
        scope: 'admin',
        answer: z.array(findingSchema),
      },
      async () => (await import('./checkup.ts')).checkup(operations, home, keys),
    ),
  ];
}
