import type { Choice, PlanInput } from '../plan/plan.ts';
import { enginesOf } from './engines.ts';
import { type Tool, titleOf } from './record.ts';
import { pinsOf } from './requests.ts';
import { overlap } from './select.ts';

/** The plan's Runtime line: what the app asks for. The push then says which version that is on its host. */
export function runtimeChoice(tool: Tool, { repo, hostRuntimes }: PlanInput, source: string): Choice {
  const title = titleOf(tool);
  if (hostRuntimes) return { value: `the host's ${title}`, source: 'the option runtimes' };
  const { requests: pins } = pinsOf(tool, repo);
  const { requests, unknown } = tool === 'node' ? enginesOf(repo) : { requests: [], unknown: [] };
  const wish = requests.find(({ range }) => overlap([range, '>=20.19', ...pins.map((pin) => pin.range)]));
  const shown = [...pins, ...(wish ? [wish] : [])].slice(0, 3);
  if (shown.length === 0)
    return {
      value: `${title}, ${unknown.length > 0 ? 'a version that the dependencies accept' : 'any version'}`,
      source,
    };
  return {
    value: `${title} ${[...new Set(shown.map(({ wanted }) => wanted))].join(' and ')}`,
    source: [...new Set(shown.map((request) => request.source.replace(/ \(.*/, '')))].join(', '),
  };
}
