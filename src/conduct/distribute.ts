import type { GearError } from '../base/errors.ts';
import type { Job } from '../base/progress.ts';
import { counted } from '../base/text.ts';
import { shortId } from '../content/manifest.ts';
import { blamedOn } from '../rollout/execute.ts';
import type { Crew } from './crew.ts';
import { type Delivery, Supply } from './supply.ts';

/** Sends a deployment to gears side by side. One that fails is reported, and keeps it from no other. */
export async function distribute(
  crew: Crew,
  supply: Supply,
  deployment: string,
  gears: string[],
  job: Job,
  sound?: Set<string>,
): Promise<{ deliveries: Delivery[]; failures: GearError[] }> {
  const lacking = gears.filter(
    (id) => !crew.says(id, ({ has }) => (sound ? sound.has(id) : has.includes(deployment))),
  );
  if (lacking.length > 0)
    job.report({
      type: 'step',
      text: `Distributing ${shortId(deployment)} to ${counted(lacking.length, 'gear')}`,
    });
  const failures: GearError[] = [];
  const deliveries = await Promise.all(
    gears.map((gear) =>
      supply.deployment(gear, deployment, job, sound).catch((error: unknown) => {
        const failure = blamedOn(crew.record, gear, error);
        if (!job.signal.aborted) job.report({ type: 'notice', text: failure.message });
        failures.push(failure);
        return [];
      }),
    ),
  );
  job.signal.throwIfAborted();
  // A host that went away during its transfer must not pass for one that merely lacks the deployment.
  if (failures.length > 0) await crew.observe();
  return { deliveries: deliveries.flat(), failures };
}

export async function distributeOrFail(
  crew: Crew,
  deployment: string,
  gears: string[],
  job: Job,
): Promise<void> {
  const [failure] = (await distribute(crew, new Supply(crew), deployment, gears, job)).failures;
  if (failure) throw failure;
}
