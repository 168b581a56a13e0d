import type { Member } from '../gear/record.ts';
import type { Situation } from './plan.ts';

/** An agent that can take new gears, with how many of all apps it has. */
export interface Site {
  id: string;
  gears: number;
}

/** The hosts for `count` new gears: each goes where the app has the fewest, and then where there are fewest at all. */
export function place(count: number, sites: Site[], staying: Pick<Member, 'host'>[]): string[] {
  const own = tally(staying);
  const loads = sites.map(({ id, gears }) => ({ id, gears, own: own.get(id) ?? 0 }));
  const hosts: string[] = [];
  while (hosts.length < count) {
    const fewest = loads.reduce((a, b) => (a.own <= b.own ? a : b)).own;
    for (const load of loads.filter((each) => each.own === fewest).sort((a, b) => a.gears - b.gears)) {
      load.own++;
      load.gears++;
      hosts.push(load.id);
    }
  }
  return hosts.slice(0, count);
}

/** Which gears to remove: those that serve nothing, then the newest on the hosts that have most. Never the head. */
export function surplus(count: number, { head, gears, up }: Situation): string[] {
  const own = tally(gears);
  const left = new Set(gears.filter(({ id }) => id !== head).reverse());
  const idle = ({ id, out }: Member): number => Number(out !== null || !up.has(id));
  const crowd = ({ host }: Member): number => own.get(host) ?? 0;
  return Array.from({ length: Math.min(count, left.size) }, () => {
    const next = [...left].reduce((a, b) => ((idle(a) - idle(b) || crowd(a) - crowd(b)) >= 0 ? a : b));
    left.delete(next);
    own.set(next.host, crowd(next) - 1);
    return next.id;
  });
}

/** How many of the gears each host has. */
export function tally(gears: Pick<Member, 'host'>[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { host } of gears) counts.set(host, (counts.get(host) ?? 0) + 1);
  return counts;
}
