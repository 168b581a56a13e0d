import { untilAborted } from '../base/time.ts';
import type { FleetHost } from '../gear/record.ts';
import { ask } from '../protocol/line.ts';
import { APP_ORDERS } from '../protocol/orders.ts';
import type { TrafficRow, TrafficSpan } from '../protocol/traffic.ts';
import type { Seat } from './seat.ts';

/**
 * What the routers of an app's hosts have counted. Each request passes exactly one of them, whatever edge is in front.
 * A host that does not answer in time, or does not know the order, is left out.
 */
export async function trafficOfHosts(
  seat: Seat,
  span: TrafficSpan,
  timeoutMs: number,
): Promise<TrafficRow[]> {
  const { id: fleet, hosts } = seat.record;
  const of = async (host: FleetHost): Promise<TrafficRow[]> =>
    ask(APP_ORDERS, await seat.line(host), 'traffic', { fleet, ...span }, { timeoutMs });
  const answers = hosts.map((host) => untilAborted(of(host), AbortSignal.timeout(timeoutMs)).catch(() => []));
  return (await Promise.all(answers)).flat();
}
