import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Job } from '../base/progress.ts';
import { memberOf } from '../gear/record.ts';
import { blamedOn } from '../rollout/execute.ts';
import type { Session } from './session.ts';
import { LiveStage } from './stage.ts';

/** Brings one gear to what the record says: it is made if it is gone, and given what it has missed. */
export async function catchUp(
  session: Session,
  gear: string,
  job: Job,
  stage = new LiveStage(session),
): Promise<void> {
  // A gear follows its own host's copy of the record, which is behind if that host has been away.
  const survey = session.crew.surveys.get(memberOf(session.record, gear).host);
  if (survey && !isDeepStrictEqual(survey.stamp, session.record.stamp)) await session.save(() => {});
  try {
    await stage.create(gear, job);
    await stage.converge(gear, { key: randomUUID(), kind: 'activate', afresh: false, release: 'no' }, job);
  } catch (error) {
    throw blamedOn(session.record, gear, error);
  }
}
