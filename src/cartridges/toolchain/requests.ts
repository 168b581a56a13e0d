import { join, relative } from 'node:path';
import validRange from 'semver/ranges/valid.js';
import { quoted } from '../../base/text.ts';
import { directoriesUpwards } from '../../gear/app-directory.ts';
import { readPackageJson } from '../node/package-json.ts';
import { nearestPins } from '../pins/nearest.ts';
import { nodeRange } from '../pins/ranges.ts';
import { type VersionPin, workspacePins } from '../pins/versions.ts';
import { type Tool, titleOf } from './record.ts';
import { overlap } from './select.ts';

/** A range of versions of a runtime, and who asks for it. */
export interface Request {
  range: string;
  /** As it is written. */
  wanted: string;
  source: string;
}

export interface Pins {
  /** The requests that are honoured. Some version satisfies them all. */
  requests: Request[];
  /** One for each request that is passed over. */
  notices: string[];
}

/** Older versions are never downloaded. For Bun and Deno, npm has no older ones that work. */
export const OLDEST: Record<Tool, string> = { node: '>=18', bun: '>=1', deno: '>=2' };

/** What the repository's own files ask of a runtime. Where they disagree, the earlier file wins. */
export function pinsOf(tool: Tool, repo: string): Pins {
  const pins = nearestPins(repo).filter((pin) => pin.tool === tool);
  if (tool === 'node') pins.push(...workspacePins(repo, pins));
  if (tool === 'bun') pins.unshift(...managerPins(repo));
  const requests: Request[] = [];
  const notices: string[] = [];
  for (const { wanted, source } of pins) {
    const range = rangeOf(tool, wanted);
    const skip = (reason: string): number =>
      notices.push(`${titleOf(tool)} ${quoted(wanted)} in ${source} is not honoured: ${reason}.`);
    const earlier = requests.map((request) => request.range);
    if (range === undefined) skip('that is not a version or a range, such as 24 or >=1.2.3');
    else if (!overlap([range, OLDEST[tool]]))
      skip(
        `versions below ${OLDEST[tool].slice(2)} are not downloaded. Ask for a later one, or use a Dockerfile`,
      );
    else if (!overlap([range, OLDEST[tool], ...earlier])) skip(`it disagrees with ${listOf(requests)}`);
    else requests.push({ range, wanted, source });
  }
  return { requests, notices };
}

export function listOf(requests: Request[]): string {
  return requests.map(({ wanted, source }) => `${quoted(wanted)} in ${source}`).join(' and ');
}

function managerPins(repo: string): VersionPin[] {
  return directoriesUpwards(repo).flatMap((directory): VersionPin[] => {
    const wanted = /^bun@([^+]+)/.exec(readPackageJson(directory).packageManager ?? '')?.[1];
    const source = `${join(relative(repo, directory), 'package.json')} (packageManager)`;
    return wanted ? [{ tool: 'bun', wanted, notation: 'npm', source }] : [];
  });
}

function rangeOf(tool: Tool, wanted: string): string | undefined {
  // mise writes prefix:22 for every 22.x.
  const plain = wanted.replace(/^(prefix:|bun-(?=v))/, '');
  if (plain === 'system' || (tool !== 'node' && /^(latest|stable|lts)$/.test(plain))) return '*';
  const range = tool === 'node' ? nodeRange(plain) : plain;
  return range.length <= 200 && validRange(range) !== null ? range : undefined;
}
