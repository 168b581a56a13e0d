import type { ServerResponse } from 'node:http';
import { RESPONSE_ALREADY_SENT } from '@hono/node-server/utils/response';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import { type ErrorCode, formatError, GearError, toGearError } from '../base/errors.ts';
import { logFailure } from '../base/log.ts';
import type { Job } from '../base/progress.ts';
import { shedOutput } from '../base/progress.ts';
import { type ApiContext, isGitRequest } from './access.ts';
import { RateLimited } from './attempts.ts';
import { isBrokerRequest, respondAsBroker } from './broker/envelope.ts';
import { EVENT_STREAM, type StreamEvent } from './views.ts';

const HEARTBEAT_MS = 15_000;

const STATUS: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  invalid_input: 400,
  unauthorized: 401,
  forbidden: 403,
  app_not_found: 404,
  deployment_not_found: 404,
  not_found: 404,
  ref_not_found: 404,
  url_not_allowed: 403,
  agent_not_found: 404,
  gear_not_found: 404,
  app_exists: 409,
  agent_away: 503,
  no_agents: 503,
  no_quorum: 503,
  not_leader: 503,
  store_failed: 503,
  rate_limited: 429,
  artifact_too_large: 413,
  payload_too_large: 413,
  over_quota: 507,
  helper_failed: 500,
  internal: 500,
  state_unreadable: 500,
  no_space: 507,
};

const failures = new WeakMap<ServerResponse, GearError>();
const eventStreams = new WeakSet<ServerResponse>();

export function respondWithError(cause: unknown, c: ApiContext): Response {
  const error = reportable(cause);
  const status = STATUS[error.code] ?? 422;
  failures.set(c.env.outgoing, error);
  if (error instanceof RateLimited) c.header('Retry-After', String(error.retryAfter));
  if (status === 401)
    c.header('WWW-Authenticate', `${isGitRequest(c) ? 'Basic' : 'Bearer'} realm="Gearshift"`);
  if (isBrokerRequest(c)) return respondAsBroker(c, error, status);
  // git shows a plain-text body to its user.
  return isGitRequest(c) ? c.text(formatError(error), status) : c.json({ error: error.toJSON() }, status);
}

/** Long work: a client that accepts NDJSON gets its progress as it happens, and any other the outcome alone. */
export async function respondWithJob(c: ApiContext, work: (job: Job) => Promise<object>): Promise<Response> {
  const { outgoing } = c.env;
  const signal = untilClosed(outgoing);
  if (!c.req.header('accept')?.includes(EVENT_STREAM))
    return c.json(await work({ report: () => {}, signal }));
  return respondWithEvents(outgoing, (send) =>
    work({ report: shedOutput(send, () => outgoing.writableLength), signal }),
  );
}

export async function respondWithEvents(
  outgoing: ServerResponse,
  work: (send: (event: StreamEvent<object>, onSent?: () => void) => void) => Promise<object>,
): Promise<Response> {
  outgoing.writeHead(200, { 'Content-Type': EVENT_STREAM, 'Cache-Control': 'no-store' }).flushHeaders();
  eventStreams.add(outgoing);
  const send = (event: StreamEvent<object>, onSent?: () => void): void => {
    if (!outgoing.writableEnded) outgoing.write(`${JSON.stringify(event)}\n`, () => onSent?.());
  };
  // Empty lines keep a proxy from taking a quiet build for a dead connection.
  const heartbeat = setInterval(() => outgoing.write('\n'), HEARTBEAT_MS);
  try {
    send({ type: 'result', result: await work(send) });
  } catch (cause) {
    const error = reportable(cause);
    failures.set(outgoing, error);
    send({ type: 'error', error: error.toJSON() });
  }
  clearInterval(heartbeat);
  outgoing.end();
  return RESPONSE_ALREADY_SENT;
}

/** The error that a call was answered with, even as the last line under a status of 200. */
export function failureOf(outgoing: ServerResponse): GearError | undefined {
  return failures.get(outgoing);
}

/** Ends a call as if its client had gone, without waiting for that client to read why. */
export function cutOff(outgoing: ServerResponse, error: GearError): void {
  if (eventStreams.has(outgoing) && !outgoing.writableEnded)
    outgoing.write(`${JSON.stringify({ type: 'error', error })}\n`);
  setImmediate(() => outgoing.destroy());
}

export function untilClosed(outgoing: ServerResponse): AbortSignal {
  const controller = new AbortController();
  const abort = (): void =>
    controller.abort(new GearError('cancelled', 'The client went away.', 'Run the command again.'));
  if (outgoing.destroyed) abort();
  else outgoing.once('close', abort);
  return controller.signal;
}

export function reportable(cause: unknown): GearError {
  const error = toGearError(cause);
  if (error.code === 'internal') logFailure('A request')(cause);
  return error;
}
