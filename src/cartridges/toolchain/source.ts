import { GearError } from '../../base/errors.ts';
import type { Job } from '../../base/progress.ts';
import { Unavailable } from './http.ts';
import { npmSource } from './npm-source.ts';
import { officialSource } from './official-source.ts';
import { type Tool, titleOf } from './record.ts';
import type { Source } from './unpack.ts';

// A firewall that drops packets must not hold up a push for long where there is another source.
const FALL_BACK_MS = 5000;

let nodeSource = 'auto';

/** The daemon's --node-source. */
export function setNodeSource(source: string): void {
  nodeSource = source;
}

/** The sources of a runtime, in the order in which they are tried. */
function sourcesOf(tool: Tool): Source[] {
  if (tool !== 'node' || nodeSource === 'npm') return [npmSource(tool)];
  if (nodeSource !== 'auto' && nodeSource !== 'official') return [officialSource(nodeSource)];
  const official = process.env.NODEJS_ORG_MIRROR || 'https://nodejs.org/dist';
  if (nodeSource === 'official') return [officialSource(official)];
  return [officialSource(official, FALL_BACK_MS), npmSource(tool)];
}

/** Does `work` with the first source that is available. A download that fails its checksum is never passed over. */
export async function fromSomeSource<T>(
  tool: Tool,
  { report }: Job,
  work: (source: Source) => Promise<T>,
): Promise<T> {
  const sources = sourcesOf(tool);
  const failures: string[] = [];
  for (const source of sources) {
    if (failures.length > 0) report({ type: 'step', text: `${failures.at(-1)}; trying ${source.name}` });
    try {
      return await work(source);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      failures.push(error.message);
    }
  }
  throw new GearError(
    'runtime_unavailable',
    `${titleOf(tool)} could not be downloaded: ${failures.join('; ')}.`,
    `Check the version that the app asks for, and the agent's network, proxy and ${tool === 'node' ? '--node-source' : 'npm registry'}. To use what the host has installed: gear config runtimes host`,
  );
}
