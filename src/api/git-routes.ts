import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Duplex } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { Hono } from 'hono';
import { GearError } from '../base/errors.ts';
import { log, logFailure } from '../base/log.ts';
import type { ProgressEvent } from '../base/progress.ts';
import { gitEnvironment } from '../build/repository.ts';
import { type ApiContext, type ApiEnv, authorize } from './access.ts';
import type { Audit } from './audit.ts';
import { appUrl } from './links.ts';
import type { AppOperations, Operations } from './operations.ts';
import { FLUSH, pktLine } from './pkt-line.ts';
import { answerHook, relayConfig } from './proc-receive.ts';
import { untilClosed } from './respond.ts';
import { flagsOfPush } from './rollout-flags.ts';
import { liveText } from './views.ts';

type Service = 'receive-pack' | 'upload-pack';

/** git's smart HTTP protocol (gitprotocol-http(5)), under /git. */
export function gitRoutes(operations: Operations, audit: Audit, hooks: string): Hono<ApiEnv> {
  const routes = new Hono<ApiEnv>();
  const appFor = (c: ApiContext, service: Service): AppOperations => {
    const name = (c.req.param('repository') ?? '').replace(/\.git$/, '');
    authorize(c, service === 'receive-pack' ? 'deploy' : 'read', name);
    return operations.app(name);
  };

  routes.get('/:repository/info/refs', async (c) => {
    const service = (['receive-pack', 'upload-pack'] as const).find(
      (name) => c.req.query('service') === `git-${name}`,
    );
    if (!service)
      throw new GearError(
        'invalid_input',
        'Only the smart HTTP protocol is served.',
        'Use git 1.6.6 or later.',
      );
    const git = await startGit(c, [
      ...relayConfig(hooks),
      service,
      '--stateless-rpc',
      '--advertise-refs',
      await appFor(c, service).repository(true),
    ]);
    const version2 = service === 'upload-pack' && c.req.header('git-protocol')?.includes('version=2');
    return relay(
      c,
      git,
      `${service}-advertisement`,
      version2 ? '' : pktLine(`# service=git-${service}\n`) + FLUSH,
    );
  });

  routes.post('/:repository/git-upload-pack', async (c) => {
    const git = await startGit(c, [
      'upload-pack',
      ...(isWhole(c) ? [] : ['--stateless-rpc']),
      await appFor(c, 'upload-pack').repository(isWhole(c)),
    ]);
    c.env.outgoing.once('close', () => git.kill());
    return relay(c, git, 'upload-pack-result', '');
  });

  routes.post('/:repository/git-receive-pack', async (c) => {
    const app = appFor(c, 'receive-pack');
    const signal = untilClosed(c.env.outgoing);
    // Objects take more room unpacked. A push of unknown length is over git's buffer of 1 MiB.
    const earlier: ProgressEvent[] = [];
    await app.makeRoom(3 * Number(c.req.header('content-length') ?? 1 << 20), (event) => earlier.push(event));
    const git = await startGit(c, [
      ...relayConfig(hooks),
      'receive-pack',
      ...(isWhole(c) ? [] : ['--stateless-rpc']),
      await app.repository(isWhole(c)),
    ]);
    const [protocol, messages] = git.stdio.slice(3) as [Duplex, Duplex];
    answerHook(protocol, messages.resume(), async (updates, options, report) => {
      for (const event of earlier) report(event);
      const deployed = await audit.deploying(
        { app: app.name, action: 'deploy', who: c.get('access').who },
        () => app.push(updates, flagsOfPush(options), { report, signal }),
      );
      const lines = deployed ? liveText(deployed, appUrl(app, operations.httpAddress)).split('\n') : [];
      for (const text of lines) report({ type: 'step', text });
    }).catch(logFailure(`A push to ${app.name}`));
    return relay(c, git, 'receive-pack-result', '');
  });

  return routes;
}

/** An SSH client speaks git's own protocol: one exchange in both directions, from the list of refs on. */
function isWhole(c: ApiContext): boolean {
  return c.env.door === 'ssh';
}

async function startGit(c: ApiContext, args: string[]): Promise<ChildProcess> {
  // A browser cannot send these types across sites, so a page cannot push with credentials that it has cached.
  if (c.req.method === 'POST' && !c.req.header('content-type')?.startsWith('application/x-git-')) {
    throw new GearError('invalid_input', 'This route is for the git client.', 'Use git push or git fetch.');
  }
  const env = { ...gitEnvironment(), GIT_PROTOCOL: c.req.header('git-protocol') ?? '' };
  const git = spawn('git', args, { env, detached: true, stdio: ['pipe', 'pipe', 'pipe', 'pipe', 'pipe'] });
  // git may end at any point, and says why in its own protocol.
  for (const stream of git.stdio) stream?.on('error', () => {});
  await once(git, 'spawn');
  return git;
}

async function relay(c: ApiContext, git: ChildProcess, type: string, preamble: string): Promise<Response> {
  const { incoming, outgoing } = c.env;
  const { stdin, stdout, stderr } = git;
  if (!stdin || !stdout) throw new Error('git was started without pipes.');
  const gzipped = /gzip/.test(c.req.header('content-encoding') ?? '');
  const body = gzipped ? incoming.pipe(createGunzip()).on('error', () => stdin.destroy()) : incoming;
  body.pipe(stdin);
  // When git refuses a push part-way, the client reads why only after it has sent the rest.
  stdin.once('close', () => incoming.unpipe().resume());
  stderr?.on('data', (bytes: Buffer) => log(`git: ${bytes.toString('utf8', 0, 500)}`));

  outgoing
    .writeHead(200, { 'Content-Type': `application/x-git-${type}`, 'Cache-Control': 'no-store' })
    .flushHeaders();
  if (preamble) outgoing.write(preamble);
  stdout.pipe(outgoing);
  // git is left to finish by itself: killing it could leave a lock behind.
  const abandon = (): void => {
    stdin.destroy();
    stdout.unpipe().resume();
  };
  if (outgoing.destroyed) abandon();
  else outgoing.once('close', abandon);
  await once(git, 'exit');
  for (const stream of git.stdio.slice(3)) stream?.destroy();
  return RESPONSE_ALREADY_SENT;
}
