import type { z } from 'zod';
import { hasCode } from '../../base/errors.ts';
import { BRIEF_MS } from '../../conduct/crew.ts';
import type { FleetRecord } from '../../gear/record.ts';
import { ask, type Line } from '../../protocol/line.ts';
import { AGENT_ORDERS } from '../../protocol/orders.ts';

type Applicant = Omit<z.input<typeof AGENT_ORDERS.join.body>, 'records'>;

/** Joins a director. One that `fetches` the records that it wants is told only their stamps, and an older one all. */
export async function arrive(
  line: Line,
  applicant: Applicant,
  records: FleetRecord[],
): Promise<{ refusals: Record<string, string>; fetches: boolean }> {
  const terms = { timeoutMs: BRIEF_MS };
  const copies = records.map(({ id, stamp }) => ({ id, stamp }));
  try {
    return {
      refusals: await ask(AGENT_ORDERS, line, 'arrive', { ...applicant, copies }, terms),
      fetches: true,
    };
  } catch (error) {
    if (!hasCode(error, 'incompatible')) throw error;
    return {
      refusals: await ask(AGENT_ORDERS, line, 'join', { ...applicant, records }, terms),
      fetches: false,
    };
  }
}
