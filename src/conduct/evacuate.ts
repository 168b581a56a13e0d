import type { Job } from '../base/progress.ts';
import { counted } from '../base/text.ts';
import { shortId } from '../content/manifest.ts';
import { gearName, hostName, workingGears } from '../gear/record.ts';
import { supersede } from '../rollout/transitions.ts';
import { resize, sitesOf } from './rollouts.ts';
import type { Session } from './session.ts';

/** Replaces the gears of a host by new ones on the others, whether or not it can still be reached. */
export async function evacuate(session: Session, host: string, job: Job): Promise<void> {
  const { record } = session;
  const gears = workingGears(record);
  const leaving = gears.filter((gear) => gear.host === host).map(({ id }) => id);
  job.report({ type: 'step', text: `Replacing ${counted(leaving.length, 'gear')} of ${record.app}` });
  if (record.hosts.length === 1 && !session.crew.surveys.has(host)) await startAfresh(session, host, job);
  await handOver(session, host, job);
  await resize(session, gears.length, leaving, job);
  await handOver(session, host, job);
}

/** Where the host had every gear, there is an heir only once the new ones are made. */
async function handOver(session: Session, host: string, { report }: Job): Promise<void> {
  const { record, crew } = session;
  const heir = crew.present.find((gear) => gear.host !== host);
  if (!heir || record.gears.some((gear) => gear.id === record.head && gear.host !== host)) return;
  await session.save((draft) => (draft.head = heir.id));
  report({ type: 'step', text: `Gear ${gearName(record, heir.id)} is now the head of ${record.app}` });
}

/** The app's only host is lost, and its deployments with it. Its options, environment and repository are the director's too. */
async function startAfresh(session: Session, lost: string, { report }: Job): Promise<void> {
  const { record, crew } = session;
  const sites = sitesOf(crew.seat, [lost]);
  const { id, name, url } = sites.reduce((a, b) => (a.gears <= b.gears ? a : b));
  await session.enlist({ id, name, url });
  const ran = record.active === null ? '' : `, and ${shortId(record.active)} was active`;
  const text = `Every deployment of ${record.app} was on ${hostName(record, lost)}${ran}. Deploy it again: gear deploy -a ${record.app}`;
  await session.save((draft) => {
    supersede(draft, crew.reports);
    draft.hosts.push({ id, name, url });
    for (const gear of draft.gears) gear.deployment = null;
    Object.assign(draft, { active: null, deployments: [] });
  });
  if (record.deployments.length > 0) report({ type: 'notice', text });
}
