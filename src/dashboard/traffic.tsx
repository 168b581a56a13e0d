import { useRef, useState } from 'preact/hooks';
import type { BuildView, TrafficView } from '../api/history/views.ts';
import { appPath } from './api.ts';
import type { Mark } from './chart.tsx';
import { short } from './format.ts';
import { Failure, Loading, Panel } from './parts.tsx';
import { usePoll } from './poll.ts';
import { hueOf, type Release } from './releases.ts';
import { Charts } from './traffic-charts.tsx';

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
