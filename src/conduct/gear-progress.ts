import { withId } from '../base/by-id.ts';
import { type Job, Lines, type Report } from '../base/progress.ts';
import { formatSize } from '../base/sizes.ts';
import { type FleetRecord, hostName } from '../gear/record.ts';
import { progressTo, type Terms } from '../protocol/line.ts';

const TRANSFER_EVERY_MS = 2000;
const LONGEST_LINE = 16 << 10;

/** "[3f9a01bc web1]". */
export function gearLabel(record: FleetRecord, gear: string): string {
  const host = withId(record.gears, gear)?.host;
  return `[${gear}${host ? ` ${hostName(record, host)}` : ''}]`;
}

/** Runs one gear's part of a step, under the step's deadline. Many report at once, so each line names its gear. */
export async function onGear<T>(
  record: FleetRecord,
  gear: string,
  { report, signal }: Job,
  work: (terms: Terms) => Promise<T>,
): Promise<T> {
  const label = gearLabel(record, gear);
  const pieces = new Lines(LONGEST_LINE);
  let reported = performance.now();
  const output = (lines: string[]): void => {
    if (lines.length > 0)
      report({ type: 'output', text: lines.map((line) => `    ${label} ${line}\n`).join('') });
  };
  const flush = (): void => output(pieces.rest());
  const labelled: Report = (event) => {
    if (event.type === 'output') {
      output(pieces.add(event.text));
    } else if (event.type !== 'transfer') {
      flush();
      report({ type: event.type, text: `${label} ${event.text}` });
    } else if (performance.now() - reported >= TRANSFER_EVERY_MS) {
      reported = performance.now();
      output([`${formatSize(event.done)} of ${formatSize(event.total ?? event.done)}`]);
    }
  };
  const timeoutMs = record.settings.step_timeout * 1000;
  return work({ signal, timeoutMs, report: progressTo(labelled) }).finally(flush);
}
