import { useState } from 'preact/hooks';
import type { BuildView, SessionView } from '../api/history/views.ts';
import type { AppLinks, AppStatus, AppSummary } from '../api/views.ts';
import { type Action, actionsFor, liveCanary, liveRollout } from './actions.ts';
import { appPath } from './api.ts';
import { AppHeader } from './app-header.tsx';
import { AppLog } from './app-log.tsx';
import { Builds } from './builds.tsx';
import { CanaryPanel } from './canary.tsx';
import { Confirm } from './confirm.tsx';
import { Gears } from './gears.tsx';
import { JobPanel, useJob } from './job.tsx';
import { Failure, Loading, Notice } from './parts.tsx';
import { usePoll } from './poll.ts';
import { useReleases } from './releases.ts';
import { hrefOf, type Route, TABS } from './route.ts';
import { Timeline } from './timeline.tsx';
import { Traffic } from './traffic.tsx';

const BUSY_EVERY_MS = 700;
const CALM_EVERY_MS = 2000;
const LISTS_EVERY_MS = 4000;
/** So many deployments are as tall as a canary and the gears, which leaves the whole width to the charts. */
const MOST_BESIDE_CANARY = 5;

interface Props {
  name: string;
  route: Route;
  apps: AppSummary[];
  session: SessionView;
}

export function AppPage({ name, route, apps, session }: Props) {
  const [job, startJob, dismissJob] = useJob(name);
  const [asked, ask] = useState<Action>();
  const [busy, setBusy] = useState(false);
  const polled = usePoll<AppStatus & AppLinks>(
    appPath(name),
    busy ? BUSY_EVERY_MS : CALM_EVERY_MS,
    job?.outcome,
  );
  const status = polled.data;
  const working = Boolean(job && !job.outcome);
  const underWay = working || Boolean(status && (status.activity ?? liveRollout(status)));
  if (underWay !== busy) setBusy(underWay);

  // The lists are asked for again whenever the status shows that they have changed.
  const running = new Set(status?.gears.map(({ deployment }) => deployment));
  const cue = [underWay, status?.canary?.state, status?.rollout?.state, ...running].join();
  const listed = useReleases(status && name, LISTS_EVERY_MS, cue);
  const builds = usePoll<BuildView[]>(status && `${appPath(name)}/builds`, LISTS_EVERY_MS, cue);
  const releases = listed.data;

  const error = polled.error ?? listed.error;
  if (!status || !releases || error?.code === 'app_not_found')
    return (
      <>
        <nav class="crumbs" aria-label="Breadcrumb">
          <a href="#/">Apps</a>
        </nav>
        <div class="title">
          <h1>{name}</h1>
        </div>
        {error ? <Failure error={error} /> : <Loading what={`Loading ${name}`} />}
      </>
    );

  const readOnly = session.scope === 'read';
  const actions = actionsFor(status, releases);
  const offered = readOnly ? [] : actions.filter((each) => !working || each.route === 'abort');
  const standing = actions.find(({ key }) => key === asked?.key);
  const answer = (confirmed: boolean): void => {
    if (confirmed && asked) startJob(asked);
    ask(undefined);
  };
  const dismiss = (): void => {
    dismissJob();
    document.querySelector('main')?.focus({ preventScroll: true });
  };
  const canary = status.canary && <CanaryPanel canary={status.canary} releases={releases} />;
  return (
    <>
      <AppHeader {...{ status, releases, apps, offered, ask }} readOnly={readOnly} />
      <nav class="tabs" aria-label={`Pages of ${name}`}>
        {TABS.map((tab) => (
          <a
            key={tab}
            href={hrefOf({ app: name, tab })}
            aria-current={tab === route.tab ? 'page' : undefined}
          >
            {tab}
          </a>
        ))}
      </nav>
      <div class="stack">
        {error && error.code !== 'unreachable' && <Failure error={error} stale />}
        {job && <JobPanel job={job} onDismiss={dismiss} />}
        {status.notice && route.tab === 'overview' && <Notice {...status.notice} />}
        {route.tab === 'builds' ? (
          <Builds app={name} builds={builds} chosen={route.build} readOnly={readOnly} releases={releases} />
        ) : route.tab === 'logs' ? (
          <AppLog app={name} />
        ) : (
          <div
            class={liveCanary(status) && releases.length <= MOST_BESIDE_CANARY ? 'overview wide' : 'overview'}
          >
            <div class="stack">
              {liveCanary(status) && canary}
              <Gears status={status} releases={releases} />
            </div>
            <Traffic app={name} releases={releases} builds={builds.data ?? []} />
            <div class="stack">
              <Timeline {...{ status, releases, offered, ask }} builds={builds.data ?? []} />
              {!liveCanary(status) && canary}
            </div>
          </div>
        )}
      </div>
      {asked && (
        <Confirm action={standing ?? asked} outdated={!standing} releases={releases} onAnswer={answer} />
      )}
    </>
  );
}
