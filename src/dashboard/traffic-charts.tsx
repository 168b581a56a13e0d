import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { TrafficView } from '../api/history/views.ts';
import { Chart, type Frame, frameOf, type Mark, MarkLabels, TimeAxis } from './chart.tsx';
import { clock, figure, milliseconds, percent } from './format.ts';

/** Requests, errors and latency, under one cursor. */
export function Charts({ traffic, marks }: { traffic: TrafficView; marks: Mark[] }) {
  const { points, seconds } = traffic;
  const box = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const measure = (): void => setWidth(box.current?.clientWidth ?? 0);
    const observer = new ResizeObserver(measure);
    if (box.current) observer.observe(box.current);
    measure();
    return () => observer.disconnect();
  }, []);

  // By time, so that the cursor stays on its point while new ones come.
  const [chosen, choose] = useState<string>();
  const cursor = points.findIndex(({ at }) => at === chosen);
  const point = points[cursor];
  const frame = frameOf(traffic, width, marks, cursor);
  const moveTo = (index: number): void => choose(points[Math.max(0, Math.min(points.length - 1, index))]?.at);
  const onKeyDown = (event: KeyboardEvent): void => {
    const from = point ? cursor : points.length;
    const moves = {
      ArrowLeft: from - 1,
      ArrowDown: from - 1,
      ArrowRight: from + 1,
      ArrowUp: from + 1,
      Home: 0,
      End: Infinity,
    };
    const to = (moves as Record<string, number>)[event.key];
    if (to === undefined) return;
    event.preventDefault();
    moveTo(to);
  };
  const onPointer = ({ clientX }: PointerEvent): void =>
    moveTo(frame.indexAt(clientX - (box.current?.getBoundingClientRect().left ?? 0)));

  const { requests, errors, latency, when } = readings(traffic, point, frame);
  return (
    <div
      ref={box}
      class="charts"
      role="slider"
      tabIndex={0}
      aria-label="Time in the traffic charts"
      aria-valuemin={0}
      aria-valuemax={points.length - 1}
      aria-valuenow={point ? cursor : points.length - 1}
      aria-valuetext={`${when}. Requests: ${requests}. Errors: ${errors}. Latency: ${latency}.`}
      onKeyDown={onKeyDown}
      onPointerMove={onPointer}
      onPointerDown={onPointer}
      onPointerLeave={({ pointerType }) => pointerType === 'mouse' && choose(undefined)}
      onBlur={() => choose(undefined)}
    >
      <MarkLabels frame={frame} />
      <Chart
        frame={frame}
        title="Requests"
        reading={requests}
        aside={point && when}
        least={1}
        format={(value) => `${figure(value)}/s`}
        lines={[{ look: 'requests', filled: true, values: points.map((each) => each.requests / seconds) }]}
      />
      <Chart
        frame={frame}
        title="Errors"
        reading={errors}
        least={1}
        format={(value) => `${figure(value)}%`}
        lines={[
          {
            look: 'errors',
            filled: true,
            values: points.map((each) => (each.requests > 0 ? (100 * each.errors) / each.requests : null)),
          },
        ]}
      />
      <Chart
        frame={frame}
        title="Latency"
        reading={latency}
        least={10}
        format={milliseconds}
        lines={[
          { look: 'p95', name: 'p95', values: points.map((each) => each.p95_ms) },
          { look: 'p50', name: 'median', values: points.map((each) => each.p50_ms) },
        ]}
      />
      <TimeAxis frame={frame} />
    </div>
  );
}

/** The figures of the point under the cursor, or else of the whole range. */
function readings(
  { points, seconds }: TrafficView,
  point: TrafficView['points'][number] | undefined,
  frame: Frame,
) {
  const within = point ? [point] : points;
  const requests = within.reduce((sum, each) => sum + each.requests, 0);
  const errors = within.reduce((sum, each) => sum + each.errors, 0);
  // Percentiles cannot be added up, so the range shows its latest.
  const timed = within.findLast(({ p95_ms }) => p95_ms !== null);
  const start = point ? Date.parse(point.at) : frame.start;
  const end = point ? start + seconds * 1000 : frame.end;
  const events = frame.marks.filter(({ time }) => time >= start && time < end).map(({ text }) => text);
  const total = requests.toLocaleString('en');
  return {
    when: [point ? clock(start, seconds < 60) : 'The whole range', ...events].join(', '),
    requests: requests === 0 ? 'none' : point ? `${figure(requests / seconds)} a second` : `${total} in all`,
    errors: errors === 0 ? 'none' : `${errors.toLocaleString('en')} (${percent(errors, requests)})`,
    latency: timed
      ? `${point ? '' : 'latest: '}median ${milliseconds(timed.p50_ms)}, p95 ${milliseconds(timed.p95_ms)}`
      : 'nothing measured',
  };
}
