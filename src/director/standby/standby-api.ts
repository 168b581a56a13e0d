import { Hono } from 'hono';
import type { ApiEnv } from '../../api/access.ts';
import type { Answerer } from '../../api/doors.ts';
import type { Identity } from '../../api/identity.ts';
import { respondWithError } from '../../api/respond.ts';
import { GearError } from '../../base/errors.ts';
import { refuseUpgrade } from '../../protocol/handshake.ts';

/** A standby looks at no token. It says where the leader is, and on its own host can be stopped and asked for the pin. */
export function standbyApi(
  leader: () => string | undefined,
  identity: Identity,
  shutDown: () => void,
): Answerer {
  const api = new Hono<ApiEnv>();
  api.onError(respondWithError);
  api.notFound((c) => respondWithError(notLeader(leader()), c));
  api.get('/healthz', (c) => c.text('standby\n'));
  api.use(async (c, next) => (c.env.door === 'local' ? next() : c.notFound()));
  api.get('/v1/pin', async (c) => c.json({ pin: await identity.pin() }));
  api.post('/v1/shutdown', (c) => {
    c.env.outgoing.once('close', shutDown);
    return c.json({ pid: process.pid });
  });
  return {
    fetch: (request, env) => api.fetch(request, env),
    upgrade: (_, socket) => refuseUpgrade(socket, notLeader(leader())),
  };
}

function notLeader(url: string | undefined): GearError {
  if (url === undefined)
    return new GearError(
      'not_leader',
      'This director is a standby, and knows of no leader just now.',
      'Try again in a few seconds. If it lasts, check etcd; any agent with a gear of the app takes its commands meanwhile.',
    );
  return new GearError(
    'not_leader',
    `This director is a standby. The leader is ${url}`,
    "Use that one, or give every director's URL, with commas between. For git, run `gear remote` again.",
  );
}
