import major from 'semver/functions/major.js';
import valid from 'semver/functions/valid.js';
import { hasCode } from '../../base/errors.ts';
import { mkdirSync } from '../../base/guarded-fs.ts';
import type { Job } from '../../base/progress.ts';
import type { Gear } from '../../gear/gear.ts';
import type { Workplace } from '../../supervise/command.ts';
import { versionOnPath } from '../runtime-version.ts';
import { enginesOf, floorOf, mostDemandingFirst } from './engines.ts';
import { Unavailable } from './http.ts';
import { type NamedRuntime, readRuntimes, recordFile, type Tool, titleOf, writeRuntimes } from './record.ts';
import { registryEngines } from './registry-engines.ts';
import { listOf, OLDEST, pinsOf, type Request } from './requests.ts';
import { fitsAll, lineOf, newestLts, overlap, selectVersion } from './select.ts';
import { fromSomeSource } from './source.ts';
import { heldVersions, install, latestBuildFile, storeOf, withScratch } from './store.ts';

interface Choosing extends Job {
  gear: Gear;
  /** The staged app's, with no downloaded runtime on its PATH. */
  place: Workplace;
  /** Whether to ask for the newest version, even if the host holds one that would do. */
  clean: boolean;
}

/** Chooses a version of each of `tools` for the staged app, downloads what the host lacks, and names them in the app. */
export async function chooseRuntimes(tools: Tool[], choosing: Choosing): Promise<void> {
  const { paths } = choosing.gear;
  const chosen: NamedRuntime[] = [];
  mkdirSync(paths.cache, { recursive: true });
  for (const tool of tools) {
    const runtime = await choose(tool, choosing);
    if (!runtime) continue;
    chosen.push(runtime);
    // A runtime that nothing names may be removed while the next one is downloaded.
    writeRuntimes(recordFile(paths.staging), chosen);
  }
  writeRuntimes(latestBuildFile(paths), chosen);
}

async function choose(tool: Tool, choosing: Choosing): Promise<NamedRuntime | undefined> {
  const { place, report } = choosing;
  const { requests: pins, notices } = pinsOf(tool, place.cwd);
  const wishes = tool === 'node' ? await wishesOfPackages(choosing) : floorOf(tool, place.cwd);
  if (tool === 'node' && pins.length + wishes.length + notices.length === 0) return undefined;
  const own = await versionOnPath(tool, place);
  const hostFits = (requests: Request[]): boolean => own !== undefined && fitsAll(own, rangesOf(requests));
  const { requests, overruled } = withWishes(tool, pins, wishes, own);
  for (const text of [...notices, ...overruled]) report({ type: 'notice', text });

  if (own && hostFits(requests)) {
    if (pins.length + notices.length > 0 || tool !== 'node')
      report({ type: 'step', text: `Using the host's ${titleOf(tool, own)}` });
    if (!valid(own) || (tool === 'node' && requests.length === 0)) return undefined;
    return { tool, version: own, hosts: rangesOf(requests) };
  }
  try {
    const version = await obtain(tool, requests, choosing);
    const unmet = (tool === 'node' ? requests : pins).filter((request) => !hostFits([request])).slice(0, 2);
    report({
      type: 'step',
      text: `Using ${titleOf(tool, version)}${unmet[0] ? `, for ${listOf(unmet)}` : ''}`,
    });
    return { tool, version };
  } catch (error) {
    // Many packages work on more versions than they declare, and the app itself has asked for no other.
    if (!hasCode(error, 'runtime_unavailable') || !hostFits(pins)) throw error;
    const unmet = listOf(requests.filter((request) => !hostFits([request])));
    const text = `${titleOf(tool)} ${unmet} is not honoured, and the app gets the host's ${titleOf(tool, own)}. ${(error as Error).message}`;
    report({ type: 'notice', text });
    return undefined;
  }
}

async function wishesOfPackages({ gear, place, ...job }: Choosing): Promise<Request[]> {
  const { requests, unknown } = enginesOf(place.cwd, true);
  return mostDemandingFirst([...requests, ...(await registryEngines(gear, unknown, job))]);
}

/** Adds what the packages ask for to the app's own pins, which win. No package makes the app take an older Node. */
export function withWishes(
  tool: Tool,
  pins: Request[],
  wishes: Request[],
  own: string | undefined,
): { requests: Request[]; overruled: string[] } {
  const requests = [...pins];
  const overruled: string[] = [];
  for (const wish of wishes) {
    const ranges = rangesOf(requests);
    if (ranges.includes(wish.range) || !overlap([wish.range, own ? `>=${own}` : OLDEST[tool]])) continue;
    if (overlap([wish.range, ...ranges])) requests.push(wish);
    else if (overruled.length === 0 && !overlap([wish.range, ...rangesOf(pins)]))
      overruled.push(`${titleOf(tool)} ${listOf([wish])} is not honoured: the app asks for ${listOf(pins)}.`);
  }
  return { requests, overruled };
}

/** A version that the host holds, and first of all the one that the app had, or else one that is downloaded. */
async function obtain(tool: Tool, requests: Request[], choosing: Choosing): Promise<string> {
  const { gear, clean, signal } = choosing;
  const store = storeOf(gear.paths);
  const ranges = [...rangesOf(requests), OLDEST[tool]];
  const line = lineOf(requests.map(({ wanted }) => wanted));
  const exact = ranges.map((range) => valid(range)).find(Boolean);
  const held = heldVersions(store, tool);
  const had = readRuntimes(latestBuildFile(gear.paths)).find((runtime) => runtime.tool === tool)?.version;
  const current = held.filter(
    (version) => !line || tool !== 'node' || major(version) >= newestLts(new Date()),
  );
  const reused = [held.filter((version) => version === had), current]
    .map((versions) => selectVersion(tool, versions, ranges, line))
    .find(Boolean);
  if (reused && (!clean || exact)) return reused;

  try {
    return await fromSomeSource(tool, choosing, async (source) => {
      const versions = exact
        ? [exact]
        : await withScratch(store, (scratch) => source.versions(scratch, signal));
      const version = selectVersion(tool, versions, ranges, line);
      if (!version)
        throw new Unavailable(
          `${source.name} has no version for this host${requests[0] ? ` that fits ${listOf(requests)}` : ''}`,
        );
      // From here on, the version counts as in use.
      const others = readRuntimes(recordFile(gear.paths.staging)).filter((runtime) => runtime.tool !== tool);
      writeRuntimes(latestBuildFile(gear.paths), [...others, { tool, version }]);
      await install(store, { tool, version }, source, choosing);
      return version;
    });
  } catch (error) {
    if (!hasCode(error, 'runtime_unavailable') || !reused || !heldVersions(store, tool).includes(reused))
      throw error;
    choosing.report({
      type: 'notice',
      text: `${(error as Error).message} The version that the host holds is used.`,
    });
    return reused;
  }
}

function rangesOf(requests: Request[]): string[] {
  return [...new Set(requests.map(({ range }) => range))];
}
