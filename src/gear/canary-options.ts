// The options of canaries are stored as the text that a user would type, in one spelling.

interface CanaryStep {
  weight: number;
  seconds: number;
}

/** A canary is slower only if it is so by each of these. */
interface LatencyMargin {
  percent: number;
  ms: number;
}

const NUMBER = String.raw`(\d+(?:\.\d+)?)`;
const STEP = new RegExp(
  `${NUMBER} ?%? ?(?::|for) ?${NUMBER} ?(?:(s)(?:ecs?)?|(m)(?:ins?)?|(h))(?:[\\s,;]+|$)`,
  'gy',
);
const MARGIN = new RegExp(`${NUMBER} ?(%|ms)(?:[\\s,]+|$)`, 'gy');
const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600 };
const [MOST_STEPS, LONGEST_PAUSE] = [20, 604_800];

/** Weights must rise. The first is below 100, since a canary is judged against requests that the active one gets. */
export function parseSteps(text: string): CanaryStep[] | undefined {
  const steps = wholly(text, STEP)?.map(([, weight, count, ...unit]) => ({
    weight: Number(weight),
    seconds: Math.round(Number(count) * (UNIT_SECONDS[unit.join('')] ?? 0) * 1000) / 1000,
  }));
  const sound = steps?.every(
    ({ weight, seconds }, index) =>
      weight > (steps[index - 1]?.weight ?? 0) &&
      (weight < 100 || (weight === 100 && index > 0)) &&
      seconds <= LONGEST_PAUSE,
  );
  return steps && sound && steps.length <= MOST_STEPS ? steps : undefined;
}

export function formatSteps(steps: CanaryStep[]): string {
  return steps.map(({ weight, seconds }) => `${weight}%:${formatPause(seconds)}`).join(' ');
}

export function formatPause(seconds: number): string {
  if (seconds > 0 && seconds % 3600 === 0) return `${seconds / 3600}h`;
  return seconds > 0 && seconds % 60 === 0 ? `${seconds / 60}m` : `${seconds}s`;
}

export function parseMargin(text: string): LatencyMargin | undefined {
  const parts = wholly(text, MARGIN);
  if (!parts || new Set(parts.map(([, , unit]) => unit)).size < parts.length) return undefined;
  const amount = (wanted: string): number => Number(parts.find(([, , unit]) => unit === wanted)?.[1] ?? 0);
  return { percent: amount('%'), ms: amount('ms') };
}

export function formatMargin({ percent, ms }: LatencyMargin): string {
  return [percent > 0 ? `${percent}%` : [], ms > 0 || percent === 0 ? `${ms}ms` : []].flat().join(' ');
}

/** The matches of a sticky pattern, if they are all of the text. */
function wholly(text: string, pattern: RegExp): RegExpExecArray[] | undefined {
  const matches = [...text.matchAll(pattern)];
  return matches.length > 0 && matches.map(([match]) => match).join('') === text ? matches : undefined;
}
