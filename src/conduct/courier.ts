import { isDeepStrictEqual } from 'node:util';
import { type FleetRecord, hasHost, withoutSecrets } from '../gear/record.ts';
import { type Amendment, amendment } from '../protocol/amendment.ts';
import type { Fence } from '../protocol/orders.ts';
import { BRIEF_MS, type Crew } from './crew.ts';

/** Returns what has one host store `record`, which follows the crew's own, in as few bytes as that host allows. */
export function courier(crew: Crew, fence: Fence, record: FleetRecord): (host: string) => Promise<void> {
  const before = crew.record;
  const terms = { timeoutMs: BRIEF_MS };
  let [change, whole]: (Amendment | undefined)[] = [];

  const amend = async (host: string): Promise<boolean> => {
    const survey = crew.surveys.get(host);
    if (!survey?.amends) return false;
    const inStep = isDeepStrictEqual(survey.stamp, before.stamp);
    const body = inStep ? (change ??= amendment(before, record)) : (whole ??= amendment(null, record));
    return (await crew.ask(host, 'amend', { fence, ...body }, terms)).taken;
  };

  return async (host) => {
    if (!hasHost(record, host))
      await crew.ask(host, 'store', { fence, record: withoutSecrets(record) }, terms);
    else if (!(await amend(host))) await crew.ask(host, 'store', { fence, record }, terms);
    Object.assign(crew.surveys.get(host) ?? {}, { stamp: record.stamp });
  };
}
