import type { TrafficView } from '../api/history/views.ts';
import { clock } from './format.ts';

const GUTTER = 52;
const HEIGHT = 66;
const HEADROOM = 7;
const CHARACTER_WIDTH = 7;
const TICK_MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720];

export interface Mark {
  time: number;
  /** The first that has room is shown. */
  labels: string[];
  text: string;
  hue: string;
}

interface Line {
  look: string;
  name?: string;
  filled?: boolean;
  /** One for each point. Null leaves a gap. */
  values: (number | null)[];
}

export type Frame = ReturnType<typeof frameOf>;

/** The time axis that the charts share. */
export function frameOf({ points, seconds }: TrafficView, width: number, marks: Mark[], cursor: number) {
  const start = points[0] ? Date.parse(points[0].at) : Date.now();
  const count = Math.max(1, points.length);
  const end = start + count * seconds * 1000;
  const span = Math.max(1, width - GUTTER);
  return {
    width,
    start,
    end,
    cursor,
    // The point that is being counted is not drawn yet, and a deploy in it belongs at the very end.
    marks: marks.filter(({ time }) => time >= start),
    xAt: (time: number) => GUTTER + span * Math.min(1, (time - start) / (end - start)),
    xOf: (index: number) => GUTTER + (span * (index + 0.5)) / count,
    indexAt: (x: number) => Math.floor(((x - GUTTER) / span) * count),
  };
}

interface Props {
  frame: Frame;
  title: string;
  reading: string;
  aside?: string;
  /** The lowest top of its scale, so that noise does not look like news. */
  least: number;
  format: (value: number) => string;
  lines: Line[];
}

export function Chart({ frame, title, reading, aside, least, format, lines }: Props) {
  const top = roundedUp(Math.max(least, ...lines.flatMap(({ values }) => values.map((value) => value ?? 0))));
  const y = (value: number): number => HEIGHT - 1 - ((HEIGHT - 1 - HEADROOM) * value) / top;
  const { width, cursor, xOf, xAt } = frame;
  return (
    <div class="chart">
      <p>
        <strong>{title}</strong> <span>{reading}</span>
        <span class="key">
          {aside}
          {lines.map(
            ({ name, look }) =>
              name && (
                <span key={look} class={look}>
                  {name}
                </span>
              ),
          )}
        </span>
      </p>
      <svg width={width} height={HEIGHT} aria-hidden="true">
        {[0, top / 2, top].map((value) => (
          <g key={value}>
            <line class="rule" x1={GUTTER} x2={width} y1={y(value)} y2={y(value)} />
            {value > 0 && (
              <text x={GUTTER - 8} y={y(value) + 4} text-anchor="end">
                {format(value)}
              </text>
            )}
          </g>
        ))}
        {lines.map(({ look, filled, values }) => {
          const pointed = values[cursor];
          return (
            <g key={look} class={look}>
              {runsOf(values).map((run, index) => {
                const xs = run.map(([at]) => xOf(at).toFixed(1));
                const path = `M${run.map(([, value], at) => `${xs[at]} ${y(value).toFixed(1)}`).join('L')}h0`;
                return (
                  <g key={index}>
                    {filled && <path class="area" d={`${path}V${y(0)}H${xs[0]}z`} />}
                    <path class={run.length > 1 ? 'line' : 'line lone'} d={path} />
                  </g>
                );
              })}
              {typeof pointed === 'number' && <circle cx={xOf(cursor)} cy={y(pointed)} r="3.5" />}
            </g>
          );
        })}
        {frame.marks.map(({ time, hue }, index) => (
          <line key={index} class={`mark ${hue}`} x1={xAt(time)} x2={xAt(time)} y1="0" y2={HEIGHT} />
        ))}
        {cursor >= 0 && <line class="cursor" x1={xOf(cursor)} x2={xOf(cursor)} y1="0" y2={HEIGHT} />}
      </svg>
    </div>
  );
}

/** A flag for each deploy, with its label on a side that has room. */
export function MarkLabels({ frame: { marks, width, xAt } }: { frame: Frame }) {
  const lengthOf = (label: string): number => label.length * CHARACTER_WIDTH + 14;
  let taken = 0;
  return (
    <svg class="flags" width={width} height="18" aria-hidden="true">
      {marks.map(({ time, labels, hue }, index) => {
        const x = xAt(time);
        const next = marks[index + 1];
        const [before, after] = [x - taken, (next ? xAt(next.time) : width) - x];
        const label = labels.find((each) => lengthOf(each) < Math.max(before, after)) ?? '';
        const side = lengthOf(label) < before ? -1 : 1;
        taken = label && side > 0 ? x + lengthOf(label) : x;
        return (
          <g key={index} class={hue}>
            <path d={`M${x - 4} 7h8l-4 7z`} />
            {label && (
              <text x={x + 7 * side} y="14" text-anchor={side < 0 ? 'end' : 'start'}>
                {label}
              </text>
            )}
          </g>
        );
      })}
    </svg>
  );
}

export function TimeAxis({ frame: { start, end, width, xAt } }: { frame: Frame }) {
  const most = Math.max(2, (width - GUTTER) / 80);
  const every = 60_000 * (TICK_MINUTES.find((minutes) => (end - start) / 60_000 / minutes <= most) ?? 1440);
  const offset = new Date(start).getTimezoneOffset() * 60_000;
  const first = Math.ceil((start - offset) / every) * every + offset;
  const ticks = Array.from({ length: Math.ceil((end - first) / every) }, (_, index) => first + index * every);
  return (
    <svg width={width} height="20" aria-hidden="true">
      {ticks
        .filter((time) => xAt(time) < width - 16)
        .map((time) => (
          <text key={time} x={xAt(time)} y="16" text-anchor="middle">
            {clock(time)}
          </text>
        ))}
    </svg>
  );
}

/** The stretches without a gap, as indexes and values. */
function runsOf(values: Line['values']): [number, number][][] {
  const runs: [number, number][][] = [[]];
  for (const [index, value] of values.entries()) {
    if (value === null) runs.push([]);
    else runs.at(-1)?.push([index, value]);
  }
  return runs.filter((run) => run.length > 0);
}

function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 3, 4, 6, 8].find((digit) => digit * power >= value) ?? 10);
}
