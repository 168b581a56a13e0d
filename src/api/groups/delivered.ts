import type { Job } from '../../base/progress.ts';
import { liveText } from '../outcome-text.ts';
import type { Activated } from '../views.ts';
import type { Member } from './stored.ts';
import { highestFirst } from './streams.ts';

export interface Delivered {
  /** The group's own app. */
  app: string;
  url: string;
  deployment: Activated | null;
  /** Why nothing was deployed. */
  reason: string | null;
}

export function reportDelivered({ app, url, deployment, reason }: Delivered, { report }: Job): void {
  if (reason) report({ type: 'notice', text: `Nothing was deployed: ${reason}` });
  if (!deployment) return;
  for (const text of [...liveText(deployment, url).split('\n'), `Commands reach it with -a ${app}`])
    report({ type: 'step', text });
}

export async function whySuperseded(member: Member, version: string | null): Promise<string | null> {
  if (version === null) return null;
  const order = await highestFirst();
  const higher = [member.attempt, member.version].find((had) => had !== null && order(had, version) < 0);
  if (!higher) return null;
  const doubt =
    higher === member.attempt ? ` The deploy of ${higher} was cut short, so send that again.` : '';
  return `${member.name} has ${higher}, which is higher than ${version}.${doubt}`;
}
