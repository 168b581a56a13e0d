import { messageOf } from './errors.ts';

/** V8 does not always give a position. The fault is in the first line up to which the text cannot begin JSON. */
export function lineOfJsonFault(source: string): number {
  const lines = source.trimEnd().split('\n');
  let [low, high] = [1, lines.length];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (couldBeginJson(`${lines.slice(0, middle).join('\n')}\n`)) low = middle + 1;
    else high = middle;
  }
  return low;
}

function couldBeginJson(start: string): boolean {
  try {
    JSON.parse(start);
    return true;
  } catch (error) {
    const message = messageOf(error);
    return (
      message.includes('Unexpected end') || Number(/at position (\d+)/.exec(message)?.[1]) >= start.length
    );
  }
}
