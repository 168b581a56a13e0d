import { z } from 'zod';
import { firstLineOf, GearError } from '../../base/errors.ts';
import { logFailure } from '../../base/log.ts';
import type { Job } from '../../base/progress.ts';
import type { RolloutFlags } from '../../rollout/opening.ts';
import type { ApiContext } from '../access.ts';
import type { Audit, Deed } from '../audit.ts';
import type { AppOperations, Source } from '../operations.ts';
import { untilClosed } from '../respond.ts';
import { takeRolloutFlags } from '../rollout-flags.ts';
import { Transcript } from '../transcript.ts';
import type { Activated } from '../views.ts';
import { BadParameter } from './envelope.ts';
import { flag } from './parameters.ts';

const share = z.union([z.string(), z.number()]).optional();

/** Their values are checked as those of the native routes are. */
export const rolloutFields = {
  method: z.string().optional(),
  step: share,
  extra: share,
  gears: z.union([z.string(), z.array(z.string())]).optional(),
  disable_missing: flag,
};

export const deployParameters = z.object({
  ref: z
    .string()
    .max(256)
    .regex(/^[^\p{Cc} ]*$/u, 'it holds a space or a control character')
    .optional(),
  artifact_url: z
    .url({ protocol: /^https?$/, error: 'expected an http or https URL' })
    .max(16_384)
    .optional(),
  sha256: z
    .string()
    .toLowerCase()
    .regex(/^[0-9a-f]{64}$/, 'expected 64 hex digits')
    .optional(),
  hot_deploy: flag,
  force_clean_build: flag,
  ...rolloutFields,
});

/** With neither a ref nor a URL, it deploys the deployment branch. */
export function deploy(
  c: ApiContext,
  app: AppOperations,
  audit: Audit,
  parameters: z.output<typeof deployParameters>,
): Promise<Activated> {
  const {
    ref,
    artifact_url: url,
    sha256,
    hot_deploy: hot = false,
    force_clean_build: clean = false,
  } = parameters;
  if (ref !== undefined && url !== undefined)
    throw new BadParameter('artifact_url', 'There is both a ref and an artifact_url.', 'Give one of them.');
  const source: Source =
    url === undefined
      ? { kind: 'git', ref, clean, hot }
      : { kind: 'artifact', from: { url, byOperator: c.env.door === 'local' }, sha256, clean, hot };
  const flags = rolloutFlagsOf(parameters);
  return putLive(c, app, audit, 'deploy', (job) => app.deploy(source, flags, job));
}

/** Each is first read by itself, so that a refusal names its field. */
export function rolloutFlagsOf(parameters: Record<string, unknown>): RolloutFlags {
  for (const name of Object.keys(rolloutFields)) {
    try {
      takeRolloutFlags({ [name]: parameters[name] });
    } catch (error) {
      throw error instanceof GearError ? new BadParameter(name, error.message, error.hint) : error;
    }
  }
  return takeRolloutFlags(parameters)[0];
}

/** These routes show no progress, so the output goes to the app's log, as the PEP asks. */
export async function putLive(
  c: ApiContext,
  app: AppOperations,
  audit: Audit,
  action: Deed['action'],
  work: (job: Job) => Promise<Activated>,
): Promise<Activated> {
  const transcript = new Transcript();
  const job = { report: transcript.report, signal: untilClosed(c.env.outgoing) };
  try {
    return await audit.deploying(
      { app: app.name, action, who: c.get('access').who },
      (logged) => work(logged(job)),
      c.get('entry'),
    );
  } catch (error) {
    transcript.report({ type: 'notice', text: firstLineOf(error) });
    if (error instanceof GearError)
      error.hint = error.hint.replace('Its output is above.', 'Its output is in `gear logs`.');
    throw error;
  } finally {
    await app.note(action, transcript.end()).catch(logFailure(`Writing to the log of ${app.name}`));
  }
}
