import { GearError } from '../base/errors.ts';
import { quoted } from '../base/text.ts';

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400, w: 604_800, y: 31_536_000 };
const DURATION = /^(\d+) ?(?:([smhdwy])|(s)ec(?:ond)?s?|(m)in(?:ute)?s?|(h)ours?|(d)ays?|(w)eeks?|(y)ears?)$/;
// A time without a zone could be the client's or the daemon's.
const DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d))?$/;
const LATEST = Date.UTC(9999, 0);

export const EXPIRY_FORMS =
  'a duration such as 90m, 12h or 30d, a date such as 2031-01-31, or a time with its zone such as 2031-01-31T18:00+01:00';

/** The moment that a user's words name, in ISO 8601. A date alone means its start, in UTC. */
export function parseExpiry(text: string, now = Date.now()): string {
  const moment = momentOf(text.trim(), now);
  if (moment > now && moment < LATEST) return new Date(moment).toISOString();
  const why = moment <= now ? 'is not in the future' : 'is no duration or date';
  throw new GearError('invalid_input', `The expiry ${quoted(text)} ${why}.`, `Give ${EXPIRY_FORMS}.`);
}

function momentOf(text: string, now: number): number {
  // 6M is more likely months than minutes.
  const [, count, ...unit] = (!text.endsWith('M') && DURATION.exec(text.toLowerCase())) || [];
  if (count) return now + Number(count) * 1000 * (UNIT_SECONDS[unit.join('')] ?? NaN);
  const [, day = '', time = '00:00', zone = 'Z'] = DATE.exec(text.toUpperCase()) ?? [];
  // Date.parse takes 30 February for a day in March.
  const real = new Date(`${day}T00:00Z`).toJSON()?.startsWith(day);
  return real ? Date.parse(`${day}T${time}${zone}`) : NaN;
}
