import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, call, toApiError } from './api.ts';

/** After an error, `data` is still the last answer. */
export interface Polled<Answer> {
  data?: Answer;
  error?: ApiError;
}

/** Asks again `everyMs` after each answer while the tab is visible, and at once when `cue` changes. */
export function usePoll<Answer>(path: string | undefined, everyMs: number, cue?: unknown): Polled<Answer> {
  const [state, setState] = useState<Polled<Answer> & { path?: string }>({});
  const visible = useVisible();
  const pause = useRef(everyMs);
  pause.current = everyMs;
  const wake = useRef(() => {});

  useEffect(() => wake.current(), [cue, everyMs]);
  useEffect(() => {
    if (path === undefined || !visible) return undefined;
    const over = new AbortController();
    const { signal } = over;
    const poll = async (): Promise<void> => {
      while (!signal.aborted) {
        // A cue that comes during a call does not cancel it, or a slow daemon would never be heard.
        const woken = Promise.withResolvers<void>();
        wake.current = woken.resolve;
        await call<Answer>(path, { signal }).then(
          (data) => signal.aborted || setState({ path, data }),
          (cause: unknown) =>
            signal.aborted ||
            setState((last) => ({ ...(last.path === path && last), path, error: toApiError(cause) })),
        );
        const timer = setTimeout(woken.resolve, pause.current);
        await woken.promise;
        clearTimeout(timer);
      }
    };
    void poll();
    return () => {
      over.abort();
      wake.current();
    };
  }, [path, visible]);

  return state.path === path ? state : {};
}

export function useVisible(): boolean {
  const [visible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const update = (): void => setVisible(!document.hidden);
    update();
    document.addEventListener('visibilitychange', update);
    return () => document.removeEventListener('visibilitychange', update);
  }, []);
  return visible;
}

export async function untilVisible(): Promise<void> {
  if (document.hidden)
    await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
}
