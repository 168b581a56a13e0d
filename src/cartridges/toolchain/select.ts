import Range from 'semver/classes/range.js';
import major from 'semver/functions/major.js';
import rcompare from 'semver/functions/rcompare.js';
import satisfies from 'semver/functions/satisfies.js';
import minVersion from 'semver/ranges/min-version.js';
import { NEWEST_NAMED_LTS } from '../pins/ranges.ts';
import type { Tool } from './record.ts';

/** The release line that an alias such as `lts/*` or `latest` asks for. */
export type Line = 'lts' | 'latest' | undefined;

/**
 * The best of `versions` within every range: the newest of its major version. For Node, an open range gets the
 * long-term release that this package knows, or else the nearest one to it, since addons lag behind a new major version.
 */
export function selectVersion(
  tool: Tool,
  versions: string[],
  ranges: string[],
  line: Line,
  today = new Date(),
): string | undefined {
  const fitting = versions.filter((version) => /^\d+\.\d+\.\d+$/.test(version) && fitsAll(version, ranges));
  fitting.sort(rcompare);
  if (tool !== 'node' || line === 'latest') return fitting[0];
  const preferred = line === 'lts' ? newestLts(today) : NEWEST_NAMED_LTS;
  const distance = (version: string): number => {
    const own = major(version);
    const isShortLived = own % 2 === 1 && own < 27;
    return (isShortLived ? 1000 : 0) + (own > preferred ? 100 : 0) + Math.abs(own - preferred);
  };
  return fitting.toSorted((a, b) => distance(a) - distance(b))[0];
}

/** A major version of Node becomes a long-term release each October. Up to 26, only the even ones did. */
export function newestLts(today: Date): number {
  const year = today.getUTCFullYear() - (today.getUTCMonth() < 10 ? 1 : 0);
  return Math.max(NEWEST_NAMED_LTS, year <= 2026 ? 2 * (year - 2013) : year - 2000);
}

export function lineOf(wanted: string[]): Line {
  if (wanted.some((text) => /^lts([/-](\*|latest))?$/i.test(text))) return 'lts';
  return wanted.some((text) => /^(node|latest|stable|current)$/i.test(text)) ? 'latest' : undefined;
}

export function fitsAll(version: string, ranges: string[]): boolean {
  return ranges.every((range) => satisfies(version, range));
}

/** Whether some version lies in every range. If one does, then so does the lower end of one of their intervals. */
export function overlap(ranges: string[]): boolean {
  const lowerEnds = [...new Set(ranges)].flatMap((range) =>
    new Range(range).set.flatMap(
      (interval) => minVersion(interval.map(({ value }) => value).join(' '))?.version ?? [],
    ),
  );
  return lowerEnds.some((version) => fitsAll(version, ranges));
}
