import type { RolloutView } from '../api/views.ts';
import { Chip } from './chip.tsx';
import { counted } from './format.ts';
import { Badge, Failure, Icon, Text } from './parts.tsx';
import { hueOf, type Release } from './releases.ts';

const MOST_SEGMENTS = 40;
const KINDS = {
  deploy: 'Rollout',
  activate: 'Rollout',
  rollback: 'Rollback',
  restart: 'Restart',
  start: 'Start',
  stop: 'Stop',
  scale: 'Scaling',
};

export function RolloutProgress({ rollout, releases }: { rollout: RolloutView; releases: Release[] }) {
  const { kind, deployment, state, summary, steps, at, error, warnings } = rollout;
  const live = state === 'running' || state === 'reverting' || state === 'halting';
  const reached = state === 'done' ? steps.length : at;
  const progress = (index: number): string =>
    index < reached ? 'past' : index === reached && live ? 'now' : 'ahead';
  const position = `Step ${Math.min(at + 1, steps.length)} of ${steps.length}`;
  return (
    <div
      class={`rollout ${live ? 'live' : 'ended'} ${hueOf(releases, state === 'running' ? deployment : null)}`}
    >
      <p class="badges">
        <strong>{live ? KINDS[kind] : `Latest ${KINDS[kind].toLowerCase()}`}</strong>
        {live && deployment && <Chip id={deployment} releases={releases} />}
        <Badge word={state === 'running' ? 'under way' : state} />
        <span class="small muted">{summary}</span>
      </p>
      {live && (
        <div
          class={steps.length > MOST_SEGMENTS ? 'track joined' : 'track'}
          role="progressbar"
          aria-label={KINDS[kind]}
          aria-valuemin={0}
          aria-valuemax={steps.length}
          aria-valuenow={at}
          aria-valuetext={position}
        >
          {steps.map((_, index) => (
            <span key={index} class={progress(index)} />
          ))}
        </div>
      )}
      {error && <Failure error={error} />}
      {warnings.map((warning) => (
        <p key={warning} class="note warn">
          {warning}
        </p>
      ))}
      <details>
        <summary>
          {live ? `${position}: ` : counted(steps.length, 'step')}
          {live && <Text of={steps[at]?.text ?? 'finishing'} />}
        </summary>
        <ol class="steps">
          {steps.map(({ text }, index) => (
            <li
              key={index}
              class={progress(index)}
              aria-current={progress(index) === 'now' ? 'step' : undefined}
            >
              <Icon name={index < reached ? 'check' : progress(index) === 'now' ? 'turning' : 'ring'} />
              <Text of={text} />
              {index < reached && <span class="unseen">, done</span>}
            </li>
          ))}
        </ol>
      </details>
    </div>
  );
}
