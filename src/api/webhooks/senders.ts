import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { GearError } from '../../base/errors.ts';
import type { Settings } from '../../gear/settings.ts';
import type { ApiContext } from '../access.ts';
import { formPayloadOf, jsonObjectOf, streamPayload } from '../payload.ts';
import { findByHash, hashOf } from '../tokens.ts';
import type { Arrival } from './deliveries.ts';
import { REQUESTS } from './requests.ts';
import type { Webhook } from './stored.ts';

/** GitHub sends nothing larger. */
const MOST_BYTES = 25 << 20;
/** A signature is known to be good only at the end of the body, and until then anyone may be sending it. */
const MOST_HELD_BYTES = 1 << 20;

const commit = z
  .string()
  .regex(/^([0-9a-f]{40}|[0-9a-f]{64})$/)
  .nullish();
export const pushSchema = z.looseObject({
  ref: z
    .string()
    .max(1000)
    .regex(/^\P{Cc}+$/u),
  before: commit,
  after: commit,
  deleted: z.boolean().optional(),
});

/** Gitea and Forgejo tell of a deleted branch by this event alone. */
const deletionSchema = z.object({ ref: pushSchema.shape.ref, ref_type: z.literal('branch') });
const NONE = '0'.repeat(40);

/** A request that has proved to be from the sender of one of the app's webhooks. */
interface Verified {
  webhook: Webhook;
  event: string;
  senderId: string | undefined;
  /** Undefined if it was too large to hold. */
  body: Buffer | undefined;
  /** What else tells it from every other delivery. */
  fingerprint: string | undefined;
}

export const SENDERS = { github: fromGitHub, gitlab: fromGitLab };

async function fromGitHub(c: ApiContext, webhooks: Webhook[]): Promise<Verified> {
  const [, hex] = /^sha256=([0-9a-f]{64})$/i.exec(c.req.header('x-hub-signature-256') ?? '') ?? [];
  if (!hex) throw notVerified('X-Hub-Signature-256');
  const macs = webhooks.map(({ secret }) => createHmac('sha256', secret ?? ''));
  const { body, digest } = await readBody(c, (chunk) => macs.forEach((mac) => mac.update(chunk)));
  const webhook = webhooks[macs.findIndex((mac) => timingSafeEqual(mac.digest(), Buffer.from(hex, 'hex')))];
  if (!webhook?.secret) throw notVerified('X-Hub-Signature-256');
  // The signature covers no header, so a replay may come under any id. Its body gives it away.
  const [event = '', senderId] = [c.req.header('x-github-event'), c.req.header('x-github-delivery')];
  return { webhook, event, senderId, body, fingerprint: digest };
}

async function fromGitLab(c: ApiContext, webhooks: Webhook[]): Promise<Verified> {
  const webhook = findByHash(webhooks, c.req.header('x-gitlab-token') ?? '');
  if (!webhook) throw notVerified('X-Gitlab-Token');
  const { body, digest } = await readBody(c, () => {});
  const event = (c.req.header('x-gitlab-event') ?? '').replace(/ Hook$/, '').toLowerCase();
  // The first stays the same when a delivery is sent again. Two pushes of the same commits have the same body.
  const senderId = c.req.header('idempotency-key') ?? c.req.header('x-gitlab-event-uuid');
  return { webhook, event, senderId, body, fingerprint: senderId ? undefined : digest };
}

export function notVerified(what: string): GearError {
  return new GearError(
    'unauthorized',
    `${what} is missing, or fits no webhook of that app.`,
    'Use the URL and the secret that `gear webhooks create` printed.',
  );
}

/** Of the payload, only the ref, the commits and the state of a request are used. None of its URLs is. */
export function arrivalOf(
  c: ApiContext,
  { webhook, event, senderId, body, fingerprint }: Verified,
  settings: Settings,
): Arrival {
  const plain = (text: string): string => text.replace(/[^\w .:-]/g, '?').slice(0, 100);
  if (event === '')
    throw new GearError(
      'invalid_input',
      'No header names the event.',
      'Send X-GitHub-Event or X-Gitlab-Event.',
    );
  const keys = [senderId, fingerprint].flatMap((key) => (key ? hashOf(`${webhook.id} ${event} ${key}`) : []));
  const arrival = {
    webhook: webhook.id,
    keys,
    sender_id: senderId ? plain(senderId) : null,
    event: plain(event),
  };
  const unknown = { before: null, after: null };
  const text = body?.toString();
  const payload = text === undefined ? undefined : jsonObjectOf(formPayloadOf(c, text) ?? text);
  const readRequest = REQUESTS.get(event);
  if (readRequest && body)
    return { ...arrival, ...unknown, ...(readRequest(payload) ?? notThatOf('a pull request')) };
  const deleted = event === 'delete' && deletionSchema.safeParse(payload).data?.ref;
  if (deleted) return { ...arrival, before: null, after: NONE, ref: `refs/heads/${deleted}` };
  const isTag = event === 'tag push' && body !== undefined && settings.version_groups !== 'off';
  if (event !== 'push' && !isTag) return { ...arrival, ...unknown, ref: null };
  // It may have been for the deployment branch, and a look at that does no harm.
  if (!body) return { ...arrival, ...unknown, ref: `refs/heads/${settings.deployment_branch || 'main'}` };

  const push = pushSchema.safeParse(payload).data ?? notThatOf('a push');
  const before = push.before && !isNone(push.before) ? push.before : null;
  return { ...arrival, ref: push.ref, before, after: push.deleted ? NONE : (push.after ?? null) };
}

function notThatOf(what: string): never {
  throw new GearError(
    'invalid_input',
    `The payload is not that of ${what}.`,
    "Send the sender's own, as JSON or as a form.",
  );
}

function isNone(id: string): boolean {
  return /^0+$/.test(id);
}

async function readBody(
  c: ApiContext,
  see: (chunk: Buffer) => void,
): Promise<{ body: Buffer | undefined; digest: string }> {
  const hash = createHash('sha256');
  const held: Buffer[] = [];
  let size = 0;
  await streamPayload(c, MOST_BYTES, (chunk) => {
    see(chunk);
    hash.update(chunk);
    size += chunk.length;
    if (size <= MOST_HELD_BYTES) held.push(chunk);
  });
  return { body: size <= MOST_HELD_BYTES ? Buffer.concat(held) : undefined, digest: hash.digest('hex') };
}
