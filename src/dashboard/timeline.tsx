import type { BuildView } from '../api/history/views.ts';
import type { AppStatus } from '../api/views.ts';
import type { Action } from './actions.ts';
import { Chip } from './chip.tsx';
import { short } from './format.ts';
import { Badge, Empty, Panel, Text, When } from './parts.tsx';
import type { Release } from './releases.ts';
import { hrefOf } from './route.ts';

const HELD = {
  pinned: 'The active deployment is pinned. New ones are built, and wait.',
  manual: 'Updates are manual. New deployments are built, and wait to be activated.',
};

interface Props {
  status: AppStatus;
  releases: Release[];
  builds: BuildView[];
  offered: Action[];
  ask: (action: Action) => void;
}

export function Timeline({ status, releases, builds, offered, ask }: Props) {
  const { name, held, gears } = status;
  const [latest] = builds;
  return (
    <Panel title="Deployments" aside={held && <Badge word={held} />}>
      {held && <p class="small muted lead">{HELD[held]}</p>}
      {latest?.outcome === 'failed' && !releases.some((release) => buildOf(release, builds) === latest) && (
        <p class="note bad lead">
          <span>
            The latest {latest.action} failed <When at={latest.at} />.{' '}
            <a href={hrefOf({ app: name, tab: 'builds', build: latest.id })}>See why</a>
          </span>
        </p>
      )}
      {releases.length === 0 ? (
        <Empty title="Nothing has been deployed">
          Run <code>git push gear main</code>, or <code>gear deploy FILE</code>.
        </Empty>
      ) : (
        <ol class="timeline">
          {releases.map((release) => {
            const { id, activations, commit, ref, author } = release;
            const action = offered.find(
              (each) => each.id === id && ['rollback', 'activate'].includes(each.route),
            );
            const build = buildOf(release, builds);
            const activated = activations.at(-1);
            const running = gears.filter(({ deployment }) => deployment === id).length;
            return (
              <li key={id} class={`${release.hue} is-${release.status}`}>
                <div class="badges">
                  <Chip id={id} releases={releases} />
                  <Badge word={release.status} />
                  {gears.length > 1 && running > 0 && (
                    <span class="small muted">
                      on {running} of {gears.length} gears
                    </span>
                  )}
                </div>
                <p class="subject">
                  <Text of={release.title} />
                </p>
                <p class="meta">
                  {author && <Text of={author} />}
                  {commit && ref && ref !== commit && <Text of={ref.replace(/^refs\/(heads|tags)\//, '')} />}
                  {commit && <span title={commit}>{commit.slice(0, 7)}</span>}
                </p>
                <p class="meta">
                  <span>
                    Built <When at={release.created_at} />
                  </span>
                  {activated && (
                    <span>
                      activated <When at={activated} />
                    </span>
                  )}
                  {build && (
                    <span>
                      <a href={hrefOf({ app: name, tab: 'builds', build: build.id })}>
                        log<span class="unseen"> of {short(id)}</span>
                      </a>
                    </span>
                  )}
                </p>
                {release.error && (
                  <p class="note bad">
                    <Text of={release.error} />
                  </p>
                )}
                {action && (
                  <button type="button" class="slight" onClick={() => ask(action)}>
                    {action.route === 'rollback' ? 'Roll back to' : 'Activate'} {short(id)}
                  </button>
                )}
              </li>
            );
          })}
        </ol>
      )}
    </Panel>
  );
}

/** A build that failed, or is still running, may not name its deployment. It is then the one that ran at the time. */
function buildOf({ id, created_at }: Release, builds: BuildView[]): BuildView | undefined {
  const made = Date.parse(created_at);
  return builds.findLast(({ deployment, at, seconds, outcome }) => {
    const lasted = outcome === 'running' ? Infinity : (seconds ?? 0) * 1000;
    return deployment === null
      ? made >= Date.parse(at) && made <= Date.parse(at) + lasted
      : deployment === id;
  });
}
