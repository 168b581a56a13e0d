import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { z } from 'zod';
import { GearError } from '../base/errors.ts';
import { type HomePaths, homePaths } from '../base/home.ts';
import { edgeNamesSchema } from '../front/edges/stored.ts';
import { commandLines } from '../supervise/process-table.ts';

// A backup that is unpacked beside its original has the same ids, so it would claim the original's processes, Unix
// users, containers and edges. Nothing in a home says which of the two is the copy: the one that starts later gives way.

const HELPER_SOCKET = /^\/.*\/run\/(router|log-keeper)\.sock$/s;

/** The other homes on this host that are in use and have one of this home's apps. */
export function copiesInUse(home: HomePaths): HomePaths[] {
  // Every home that serves has a router, and an agent's a log keeper too. Both name their socket in their arguments.
  const sockets = commandLines().flatMap((argv) => argv.filter((word) => HELPER_SOCKET.test(word)));
  const ownApps = appsIn(home);
  return [...new Set(sockets.map((socket) => dirname(dirname(socket))))]
    .map(homePaths)
    .filter((other) => inodeOf(other.root) !== inodeOf(home.root))
    .filter((other) => appsIn(other).some((app) => ownApps.includes(app)));
}

/** Two daemons that drive one HAProxy or Caddy would each send the app's visitors to their own gears. */
export function refuseSharedEdges(home: HomePaths, copies: HomePaths[]): void {
  const own = edgesIn(home);
  const other = copies.find((copy) => edgesIn(copy).some((edge) => own.includes(edge)));
  if (!other) return;
  throw new GearError(
    'agent_running',
    `${home.root} is a copy of ${other.root}, which is in use, and both would configure the same HAProxy or Caddy.`,
    `To try this copy beside the other, delete ${home.edges}. To replace the other: gear down --home ${other.root}`,
  );
}

/** Parses a file of a home. It gives undefined for one that is missing, damaged or another user's. */
export function peekAt<T>(path: string, schema: z.ZodType<T>): T | undefined {
  return unlessUnreadable(() => schema.parse(JSON.parse(readFileSync(path, 'utf8'))));
}

/** The directories of a home's gears or apps, whose names end in their ids. */
function appsIn({ gears, apps }: HomePaths): string[] {
  return [gears, apps].flatMap((parent) =>
    (unlessUnreadable(() => readdirSync(parent)) ?? [])
      .filter((name) => !name.startsWith('.'))
      .map((name) => join(basename(parent), name)),
  );
}

function edgesIn(home: HomePaths): string[] {
  return (peekAt(home.edges, edgeNamesSchema)?.edges ?? []).map(({ fleet, name }) => `${fleet} ${name}`);
}

function inodeOf(path: string): string | undefined {
  const stats = unlessUnreadable(() => statSync(path, { bigint: true }));
  return stats && `${stats.dev} ${stats.ino}`;
}

function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
