import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { GearError } from '../../base/errors.ts';
import { quoted } from '../../base/text.ts';
import { connectTo } from '../local-call.ts';
import { connectionLost } from '../unreachable.ts';

/** Joins a git client to the daemon's git, so that a push over SSH is the same push as one over HTTP. */
export async function relayGit(
  { home, token }: { home: string; token: string },
  service: string,
  repository: string,
): Promise<void> {
  // `~/git/shop.git/` is how OpenShift v2's remotes end.
  const app = /^\/?(?:~\/)?(?:git\/)?([a-z0-9-]+)(?:\.git)?\/?$/.exec(repository)?.[1];
  if (!app)
    throw new GearError(
      'app_not_found',
      `${quoted(repository)} names no app.`,
      'Write the remote like gear@host:shop',
    );
  const exchange = request({
    method: 'POST',
    path: `/git/${app}.git/${service}`,
    headers: {
      Host: 'localhost',
      Authorization: `Bearer ${token}`,
      'Content-Type': `application/x-${service}-request`,
    },
    createConnection: () => connectTo(home, 'sshSocket'),
  });
  exchange.flushHeaders();
  const [response] = (await once(exchange, 'response').catch(() => {
    throw new GearError(
      'unreachable',
      'Gearshift is not running on the host.',
      'Ask its operator to run: gear doctor',
    );
  })) as [IncomingMessage];
  const accepted = response.statusCode === 200;
  if (accepted) process.stdin.pipe(exchange.on('error', () => {}));
  else process.exitCode = 1;
  try {
    await pipeline(response, accepted ? process.stdout : process.stderr, { end: false });
  } catch {
    throw connectionLost();
  } finally {
    process.stdin.destroy();
    exchange.destroy();
  }
}
