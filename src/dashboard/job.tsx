import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ProgressEvent } from '../base/progress.ts';
import type { Action } from './actions.ts';
import { ApiError, appPath, call, runJob, toApiError } from './api.ts';
import { plain } from './format.ts';
import { LogView } from './log-view.tsx';
import { Failure, Icon } from './parts.tsx';

const MOST_CHARACTERS = 100_000;

export interface Job {
  action: Action;
  step: string;
  output: string;
  outcome?: 'done' | ApiError;
}

/** The latest action that was confirmed on this page. An earlier one that still runs is no longer shown. */
export function useJob(app: string): [Job | undefined, (action: Action) => void, () => void] {
  const [job, setJob] = useState<Job>();
  const start = (action: Action): void => {
    const update = (change: (last: Job) => Partial<Job>): void =>
      setJob((last) => (last?.action === action ? { ...last, ...change(last) } : last));
    setJob({ action, step: '', output: '' });
    perform(app, action, (event) => update((last) => progressed(last, event))).then(
      () => update(() => ({ outcome: 'done' })),
      (cause: unknown) => update(() => ({ outcome: toApiError(cause) })),
    );
  };
  return [job, start, () => setJob(undefined)];
}

export function JobPanel({ job, onDismiss }: { job: Job; onDismiss: () => void }) {
  const { action, step, output, outcome } = job;
  const panel = useRef<HTMLElement>(null);
  // The button that began it may be about to go.
  useLayoutEffect(() => panel.current?.focus(), [action]);
  const failure = outcome instanceof ApiError && outcome;
  const [tone, icon, title] = failure
    ? (['bad', 'cross', `${action.doing} failed`] as const)
    : outcome
      ? (['good', 'check', action.done] as const)
      : (['busy', 'turning', action.doing] as const);
  const lines = output.trimEnd().split('\n');
  return (
    <section class={`panel job ${tone}`} aria-label="Progress" tabIndex={-1} ref={panel}>
      <div class="job-head">
        <Icon name={icon} />
        <p role="status">
          <strong>{title}</strong> {!outcome && <span class="muted">{plain(step)}</span>}
        </p>
        {outcome && (
          <button type="button" class="quiet" onClick={onDismiss}>
            Dismiss
          </button>
        )}
      </div>
      {failure && <Failure error={failure} />}
      {output && (
        <details>
          <summary>Output</summary>
          <LogView label="Output" lines={lines.map((text, key) => ({ key, text }))} />
        </details>
      )}
    </section>
  );
}

async function perform(app: string, { route, id }: Action, report: (event: ProgressEvent) => void) {
  const path = `${appPath(app)}/${route}`;
  if (route !== 'abort') return runJob(path, { id }, report);
  // It answers once a rollout has been reverted, however long that takes.
  const { aborted } = await call<{ aborted: boolean }>(path, { method: 'POST', body: { id }, patient: true });
  if (!aborted)
    throw new ApiError({ code: 'not_found', message: 'Nothing was aborted.', hint: 'It had just ended.' });
}

function progressed({ step, output }: Job, event: ProgressEvent): Partial<Job> {
  if (event.type === 'transfer') return {};
  const start = output === '' || output.endsWith('\n') ? '' : '\n';
  const text =
    event.type === 'output' ? event.text : `${start}${event.type === 'step' ? '-->' : ' ! '} ${event.text}\n`;
  return { step: event.type === 'step' ? event.text : step, output: (output + text).slice(-MOST_CHARACTERS) };
}
