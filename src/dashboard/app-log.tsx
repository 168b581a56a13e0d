import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, appPath, linesOf, open, toApiError } from './api.ts';
import { plain } from './format.ts';
import { type LogLine, LogView } from './log-view.tsx';
import { Failure, Panel } from './parts.tsx';
import { useVisible } from './poll.ts';

const MOST_LINES = 2000;
const LONGEST_LINE = 4000;
const FIRST_LINES = 500;
const DRAW_EVERY_MS = 200;
const RETRY_MS = 2000;

export function AppLog({ app }: { app: string }) {
  const [paused, setPaused] = useState(false);
  const [filter, setFilter] = useState('');
  const { lines, live, error } = useLog(app, useVisible() && !paused);
  const wanted = filter.toLowerCase();
  const shown = wanted ? lines.filter(({ text }) => plain(text).toLowerCase().includes(wanted)) : lines;
  const controls = (
    <div class="buttons">
      <span class="small muted" role="status">
        {paused ? 'Paused' : live ? 'Live' : 'Connecting…'}
      </span>
      <input
        type="search"
        aria-label="Filter lines"
        placeholder="Filter lines"
        onInput={(event) => setFilter(event.currentTarget.value)}
      />
      <button type="button" onClick={() => setPaused(!paused)}>
        {paused ? 'Resume' : 'Pause'}
      </button>
    </div>
  );
  return (
    <Panel title="App log" aside={controls}>
      {error && error.code !== 'unreachable' && <Failure error={error} />}
      <LogView
        label={`What ${app} has printed`}
        lines={shown}
        empty={wanted ? 'No line has that in it.' : live ? 'The app has printed nothing yet.' : ''}
      />
    </Panel>
  );
}

function useLog(app: string, wanted: boolean): { lines: LogLine[]; live: boolean; error?: ApiError } {
  const held = useRef<LogLine[]>([]);
  const [lines, setLines] = useState(held.current);
  const [link, setLink] = useState<{ live: boolean; error?: ApiError }>({ live: false });

  useEffect(() => {
    if (!wanted) return undefined;
    const over = new AbortController();
    const { signal } = over;
    const read = async (): Promise<void> => {
      const path = `${appPath(app)}/logs?lines=${FIRST_LINES}&follow=true`;
      const response = await open(path, { signal, accept: 'text/plain' });
      setLink({ live: true });
      // Each connection begins with the last lines again. Every line has its time, which tells those from new ones.
      const known = new Set(held.current.map(({ text }) => text));
      for await (const batch of linesOf(response, LONGEST_LINE)) {
        const next = (held.current.at(-1)?.key ?? 0) + 1;
        const fresh = batch.filter((text) => text !== '' && !known.has(text));
        held.current = [...held.current, ...fresh.map((text, index) => ({ key: next + index, text }))].slice(
          -MOST_LINES,
        );
      }
    };
    const follow = async (): Promise<void> => {
      while (!signal.aborted) {
        const error = await read().then(() => undefined, toApiError);
        if (signal.aborted) return;
        setLink({ live: false, error });
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    };
    void follow();
    const drawing = setInterval(() => setLines(held.current), DRAW_EVERY_MS);
    return () => {
      over.abort();
      clearInterval(drawing);
      setLink({ live: false });
    };
  }, [app, wanted]);

  return { lines, ...link };
}
