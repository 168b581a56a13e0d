import { render } from 'preact';
import { useEffect, useErrorBoundary, useRef } from 'preact/hooks';
import type { SessionView } from '../api/history/views.ts';
import type { AppSummary } from '../api/views.ts';
import { AppPage } from './app-page.tsx';
import { AppsPage } from './apps-page.tsx';
import { Empty, Failure, Loading } from './parts.tsx';
import { usePoll } from './poll.ts';
import { useRoute } from './route.ts';
import { signOut, startSession, useSignIn } from './session.ts';
import { SignIn } from './sign-in.tsx';

const APPS_EVERY_MS = 4000;

startSession();
render(<Dashboard />, document.getElementById('root') ?? document.body);

function Dashboard() {
  const signIn = useSignIn();
  const [crash] = useErrorBoundary() as [unknown, unknown];
  if (signIn.state === 'in' && !crash) return <Pages session={signIn.session} />;
  if (signIn.state === 'out') return <SignIn reason={signIn.reason} />;
  return (
    <main class="gate">
      <h1 class="unseen">Gearshift</h1>
      {crash ? (
        <Empty title="This page could not be drawn">
          Reload it. If the daemon has been upgraded, that also gets its new dashboard.
        </Empty>
      ) : signIn.state === 'checking' && signIn.error ? (
        <Failure error={signIn.error} />
      ) : (
        <Loading what="Signing in" />
      )}
    </main>
  );
}

function Pages({ session }: { session: SessionView }) {
  const route = useRoute();
  const apps = usePoll<AppSummary[]>('/apps', APPS_EVERY_MS);
  const main = useRef<HTMLElement>(null);
  const shown = useRef(route.app);
  useEffect(() => {
    document.title = `${route.app ?? 'Apps'} · Gearshift`;
    if (shown.current === route.app) return;
    shown.current = route.app;
    // The link that was followed is gone, and the keyboard would have to start from the top bar again.
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [route.app]);

  return (
    <>
      <header class="bar">
        <a class="brand" href="#/">
          <img src="icon.svg" alt="" width="26" height="26" />
          Gearshift
        </a>
        <span class="daemon">
          {session.daemon.kind}
          {session.daemon.name !== session.daemon.kind && <b> {session.daemon.name}</b>}
        </span>
        <span class="who" title={session.who}>
          {session.scope} access{session.app && ` to ${session.app}`}
        </span>
        <button type="button" class="quiet" onClick={() => void signOut()}>
          Sign out
        </button>
      </header>
      <main ref={main} tabIndex={-1} class="page">
        {apps.error && (
          <div class="outage">
            <Failure error={apps.error} stale={apps.data !== undefined} />
          </div>
        )}
        {route.app === undefined ? (
          <AppsPage apps={apps.data} />
        ) : (
          <AppPage key={route.app} name={route.app} route={route} apps={apps.data ?? []} session={session} />
        )}
      </main>
    </>
  );
}
