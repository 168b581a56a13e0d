import type { BuildLog, BuildView } from '../api/history/views.ts';
import { appPath } from './api.ts';
import { Chip } from './chip.tsx';
import { duration } from './format.ts';
import { LogView } from './log-view.tsx';
import { Badge, Empty, Failure, Loading, Panel, Text, When } from './parts.tsx';
import { type Polled, usePoll } from './poll.ts';
import type { Release } from './releases.ts';
import { hrefOf } from './route.ts';

const RUNNING_EVERY_MS = 1000;
const ENDED_EVERY_MS = 600_000;

interface Props {
  app: string;
  builds: Polled<BuildView[]>;
  /** Without one, the latest is shown. */
  chosen: string | undefined;
  releases: Release[];
  readOnly: boolean;
}

export function Builds({ app, builds: { data: builds, error }, chosen, releases, readOnly }: Props) {
  const id = chosen ?? builds?.[0]?.id;
  const listed = builds?.find((build) => build.id === id);
  const everyMs = listed?.outcome === 'running' ? RUNNING_EVERY_MS : ENDED_EVERY_MS;
  const log = usePoll<BuildLog>(
    id && !readOnly ? `${appPath(app)}/builds/${id}` : undefined,
    everyMs,
    error?.code,
  );
  if (!builds) return error ? <Failure error={error} /> : <Loading what="Loading builds" />;
  if (id === undefined)
    return (
      <div class="panel">
        <Empty title="No builds yet">The output of each push, deploy and rollback will be here.</Empty>
      </div>
    );
  return (
    <div class="builds">
      <Panel title="Builds">
        <ul class="build-list">
          {builds.map((build) => (
            <li key={build.id}>
              <a href={hrefOf({ app, tab: 'builds', build: build.id })} aria-current={build.id === id}>
                <span class="badges">
                  <strong>{build.action}</strong>
                  {build.deployment && <Chip id={build.deployment} releases={releases} />}
                  <Badge word={build.outcome === 'running' ? 'under way' : build.outcome} />
                </span>
                <span class="meta">
                  <When at={build.at} />
                  {build.seconds !== null && <span>{duration(build.seconds)}</span>}
                  {build.ref && <Text of={build.ref.replace(/^refs\/(heads|tags)\//, '')} />}
                  <Text of={build.who} />
                </span>
              </a>
            </li>
          ))}
        </ul>
      </Panel>
      <Panel title="Build log">
        {listed?.error && (
          <p class="note bad lead">
            <Text of={listed.error} />
          </p>
        )}
        {readOnly ? (
          <Empty title="This needs deploy access">A build may print secrets.</Empty>
        ) : log.data ? (
          <LogView
            key={id}
            label="Output of the build"
            lines={log.data.lines.map((text, key) => ({ key, text }))}
            empty="It has printed nothing."
          />
        ) : log.error ? (
          <Failure error={log.error} />
        ) : (
          <Loading what="Loading the log" />
        )}
      </Panel>
    </div>
  );
}
