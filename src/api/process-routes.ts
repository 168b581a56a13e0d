import { Writable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import { z } from 'zod';
import { FREQUENCIES } from '../hooks/cron.ts';
import type { ApiContext } from './access.ts';
import { note } from './audited.ts';
import { readBody, readFirstLine } from './input.ts';
import type { AppOperations, Operations } from './operations.ts';
import { respondWithEvents, untilClosed } from './respond.ts';
import { takeRolloutFlags, withRolloutFlags } from './rollout-flags.ts';
import { type ApiRoute, checkedJobRoute, jobRoute, route } from './route.ts';
import * as schemas from './schemas.ts';
import type { AppLinks, AppStatus } from './views.ts';

const APP = '/v1/apps/:app';
const CONTROLS = [
  ['start', 'Start a stopped app'],
  ['stop', 'Stop an app'],
  ['restart', 'Restart an app, with no request lost'],
] as const;

const anyObject = z.looseObject({});
const text = z.string().regex(/^[^\0]*$/, 'it holds a NUL byte');
const runLine = z.strictObject({ argv: z.array(text).min(1) });
const logsQuery = z.object({
  lines: z.coerce.number().int().min(0).default(100),
  follow: z.stringbool().default(false),
});

/** The routes under /v1/apps that start an app's processes, stop them, and show what they print. */
export function processRoutes(
  operations: Operations,
  statusOf: (c: ApiContext, app: AppOperations) => Promise<AppLinks & AppStatus>,
): ApiRoute[] {
  const control = ([action, summary]: (typeof CONTROLS)[number]): ApiRoute =>
    checkedJobRoute(
      {
        method: 'POST',
        path: `${APP}/${action}`,
        summary,
        scope: 'deploy',
        action,
        reads: action === 'restart' ? { body: withRolloutFlags(anyObject) } : {},
        answer: schemas.statusWithLinks,
      },
      async ({ c, app: name }) => {
        const app = operations.app(name);
        // A body that is no JSON object is ignored here.
        const body = action === 'restart' ? await readBody(c, anyObject).catch(() => ({})) : {};
        const [flags] = takeRolloutFlags(body);
        return async (job) => {
          await app.activations.control(action, flags, job);
          return statusOf(c, app);
        };
      },
    );
  const run = route(
    {
      method: 'POST',
      path: `${APP}/run`,
      summary: 'Run a command. The body is a line of JSON, {"argv": [...]}, and then its input',
      scope: 'admin',
      action: 'run',
      reads: { body: 'application/octet-stream' },
      answer: z.object({ status: z.int() }),
    },
    ({ c, app }) => runCommand(c, operations.app(app)),
  );

  return [
    ...CONTROLS.map(control),
    jobRoute(
      {
        method: 'POST',
        path: `${APP}/cron`,
        summary: 'Run a cron directory now',
        scope: 'deploy',
        action: 'cron',
        body: z.strictObject({ frequency: z.enum(FREQUENCIES) }),
        answer: z.object({ jobs: z.array(z.string()) }),
      },
      async ({ c, app, body }, job) => {
        note(c, { details: body });
        return { jobs: await operations.app(app).runCron(body.frequency, job) };
      },
    ),
    route(
      {
        method: 'GET',
        path: `${APP}/logs`,
        summary: 'Get or follow what an app has printed',
        scope: 'read',
        query: logsQuery,
        answer: 'text/plain',
      },
      async ({ c, app: name, query: { lines, follow } }) => {
        const [app, { outgoing }] = [operations.app(name), c.env];
        outgoing
          .writeHead(200, {
            'Content-Type': 'text/plain; charset=utf-8',
            'X-Content-Type-Options': 'nosniff',
          })
          .flushHeaders();
        // A follower ends by going away.
        await pipeline(app.logs(lines, follow, untilClosed(outgoing)), outgoing).catch(() => {});
        return RESPONSE_ALREADY_SENT;
      },
    ),
    { ...run, job: 'always' },
  ];
}

async function runCommand(c: ApiContext, app: AppOperations): Promise<Response> {
  const { argv } = await readFirstLine(c, runLine);
  const { incoming, outgoing } = c.env;
  return respondWithEvents(outgoing, async (send) => {
    const channel = (type: 'stdout' | 'stderr'): Writable =>
      new Writable({
        write: (bytes: Buffer, _, sent) => send({ type, base64: bytes.toString('base64') }, sent),
      });
    const streams = { stdin: incoming, stdout: channel('stdout'), stderr: channel('stderr') };
    const status = await app.run(argv, streams, untilClosed(outgoing));
    // Not its words, which may hold secrets.
    note(c, { details: { status } });
    await Promise.all([finished(streams.stdout.end()), finished(streams.stderr.end())]);
    return { status };
  });
}
