import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { BuildView, TrafficView } from '../api/history/views.ts';
import { appPath } from './api.ts';
import { Chart, type Frame, frameOf, type Mark, MarkLabels, TimeAxis } from './chart.tsx';
import { clock, figure, milliseconds, percent, short } from './format.ts';
import { Failure, Loading, Panel } from './parts.tsx';
import { usePoll } from './poll.ts';
import { hueOf, type Release } from './releases.ts';

const RANGES = { 5: '5 min', 15: '15 min', 60: '1 h', 360: '6 h', 1440: '24 h' };
const GOING_LIVE = ['push', 'deploy', 'activate', 'rollback', 'promote'];

export function Traffic({
  app,
  releases,
  builds,
}: {
  app: string;
  releases: Release[];
  builds: BuildView[];
}) {
  const [minutes, setMinutes] = useState(15);
  const polled = usePoll<TrafficView>(
    `${appPath(app)}/traffic?minutes=${minutes}`,
    minutes > 60 ? 30_000 : 5000,
  );
  // The last range stays until the next has come, so that the page does not jump.
  const last = useRef(polled.data);
  last.current = polled.data ?? last.current;
  const ranges = (
    <div class="choice" role="radiogroup" aria-label="Range">
      {Object.entries(RANGES).map(([value, label]) => (
        <label key={value}>
          <input
            type="radio"
            name="range"
            checked={Number(value) === minutes}
            onChange={() => setMinutes(Number(value))}
          />
          {label}
        </label>
      ))}
    </div>
  );
  return (
    <Panel title="Traffic" aside={ranges}>
      {polled.error && polled.error.code !== 'unreachable' ? (
        <Failure error={polled.error} />
      ) : last.current ? (
        <Charts traffic={last.current} marks={marksOf(releases, builds)} />
      ) : (
        <Loading what="Loading traffic" />
      )}
    </Panel>
  );
}

function Charts({ traffic, marks }: { traffic: TrafficView; marks: Mark[] }) {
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

/** A deployment that is no longer kept has left no activations, but its builds still tell when it was deployed. */
function marksOf(releases: Release[], builds: BuildView[]): Mark[] {
  const mark = (time: number, id: string, what: string): Mark => ({
    time,
    labels: [
      ...(what === 'canary' ? [`canary ${short(id)}`] : []),
      short(id),
      id.slice(0, 4),
      id.slice(0, 3),
    ],
    text: `${what} of ${short(id)}`,
    hue: hueOf(releases, id),
  });
  const activations = releases.flatMap(({ id, activations: times }) =>
    times.map((at) => mark(Date.parse(at), id, 'activation')),
  );
  const others = builds.flatMap(({ at, seconds, action, outcome, deployment }) => {
    if (outcome !== 'ok' || deployment === null) return [];
    const pruned = GOING_LIVE.includes(action) && !releases.some(({ id }) => id === deployment);
    return pruned || action === 'canary'
      ? [mark(Date.parse(at) + (seconds ?? 0) * 1000, deployment, action)]
      : [];
  });
  return [...activations, ...others].sort((a, b) => a.time - b.time);
}
