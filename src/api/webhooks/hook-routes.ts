import { z } from 'zod';
import { GearError, hasCode } from '../../base/errors.ts';
import { logFailure } from '../../base/log.ts';
import { unattended } from '../../base/progress.ts';
import type { ApiContext } from '../access.ts';
import type { Audit } from '../audit.ts';
import { callerOf } from '../audited.ts';
import { BadParameter, envelope, envelopeSchema, FAILS_AS_BROKER, message } from '../broker/envelope.ts';
import { appNameIn } from '../broker/resources.ts';
import type { AppOperations, Operations } from '../operations.ts';
import { type ApiRoute, route } from '../route.ts';
import { findByHash } from '../tokens.ts';
import { Transcript } from '../transcript.ts';
import { payloadOf } from './hook-payload.ts';
import { notVerified } from './senders.ts';
import type { Webhooks } from './webhooks.ts';

const MOST_AT_ONCE = 4;
/** It becomes an argument, so it cannot pass for an option or a path. */
const ACTION = /^\w[\w.:-]{0,99}$/;

const BASES = ['/broker/rest/applications', '/broker/rest/application', '/applications', '/application'];
const ANSWER = envelopeSchema('webhook', z.object({ action: z.string(), output: z.string() }));

/** The PEP's webhook: whoever has the token runs the app's `webhook` hook. */
export function hookRoutes(operations: Operations, webhooks: Webhooks, audit: Audit): ApiRoute[] {
  const running: string[] = [];
  const call = route(
    {
      method: 'POST',
      path: '/:app/webhooks/:token/:action',
      action: 'webhook hook',
      summary: "Run the app's webhook hook, with the body as its payload",
      scope: 'none',
      answer: ANSWER,
    },
    async ({ c }) => {
      const name = appNameIn(c, operations);
      const app = operations.apps().find((each) => each.name === name);
      const hooks = app ? webhooks.of(app).filter(({ kind }) => kind === 'hook') : [];
      if (!findByHash(hooks, c.req.param('token') ?? '') || !app) throw notVerified('The token');
      const action = c.req.param('action') ?? '';
      if (!ACTION.test(action))
        throw new BadParameter(
          'action',
          'The action is not valid.',
          'Use up to 100 letters, digits and inner _ . : or -.',
        );
      if (running.filter((each) => each === name).length >= MOST_AT_ONCE)
        throw new GearError(
          'rate_limited',
          `The hook of ${name} is running ${MOST_AT_ONCE} times already.`,
          'Send it again later.',
        );
      running.push(name);
      try {
        const output = await runHook(app, action, await payloadOf(c));
        return envelope(200, 'webhook', { action, output }, [message('info', 'The webhook hook has run.')]);
      } catch (error) {
        // Calls without an API token are entered only if they succeed, but this one had the secret, and its hook has run.
        if (hasCode(error, 'hook_failed'))
          audit.record({ ...callerOf(c), details: { action } }, { code: 'hook_failed' });
        throw error;
      } finally {
        running.splice(running.indexOf(name), 1);
      }
    },
  );
  const appName = (c: ApiContext): string => appNameIn(c, operations);
  return BASES.map((base) => ({ ...call, ...FAILS_AS_BROKER, appName, path: base + call.path }));
}

/** Senders hang up after some seconds, which is no reason to leave the hook's work half done. */
async function runHook(app: AppOperations, action: string, payload: Buffer): Promise<string> {
  const { status, output } = await app.runWebhook(action, payload, unattended().signal);
  const transcript = new Transcript();
  transcript.report({ type: 'output', text: output });
  transcript.report({ type: 'step', text: `The webhook hook for ${action} exited with status ${status}` });
  await app.note('webhook', transcript.end()).catch(logFailure(`Writing to the log of ${app.name}`));
  if (status === 0) return output;
  throw new GearError(
    'hook_failed',
    `The webhook hook exited with status ${status}.`,
    'Its output is in `gear logs`.',
  );
}
