import type { CanaryView, SideView } from '../api/views.ts';
import { Chip } from './chip.tsx';
import { duration, milliseconds, percent } from './format.ts';
import { Badge, Icon, Panel, Text, When } from './parts.tsx';
import { hueOf, type Release } from './releases.ts';

export function CanaryPanel({ canary, releases }: { canary: CanaryView; releases: Release[] }) {
  const { deployment, state, weight, steps, step, sample, verdict, summary } = canary;
  const started = (
    <p class="meta">
      <span>
        Started <When at={canary.started_at} />
      </span>
      {sample && <span>{`counted for ${duration(sample.seconds)} at ${weight}%`}</span>}
      {sample && steps.length === 0 && <span>held there until it is promoted or aborted</span>}
    </p>
  );
  if (state === 'promoted' || state === 'aborted')
    return (
      <Panel title="Latest canary" aside={<Badge word={state} />}>
        <p class="lead">
          <Text of={summary} />
        </p>
        {started}
      </Panel>
    );

  const active = releases.find(({ status }) => status === 'active')?.id;
  const word = state === 'promoting' ? state : verdict?.replaceAll('_', ' ');
  const row = (name: string, id: string | undefined, share: number, side: SideView | undefined) => (
    <tr>
      <th scope="row">
        <span class="side">{name}</span> {id && <Chip id={id} releases={releases} />}
      </th>
      <td>{share}%</td>
      <td>{side?.requests.toLocaleString('en') ?? '–'}</td>
      <td>
        {side?.errors.toLocaleString('en') ?? '–'}
        {side && side.errors > 0 && <span class="muted"> ({percent(side.errors, side.requests)})</span>}
      </td>
      <td>{milliseconds(side?.p95_ms ?? null)}</td>
    </tr>
  );
  return (
    <Panel title="Canary" aside={word && <Badge word={word} />}>
      <p class="lead">
        <Text of={summary} />
      </p>
      <div class="split" aria-hidden="true">
        {weight < 100 && <span class={hueOf(releases, active)} style={{ flexGrow: 100 - weight }} />}
        {weight > 0 && <span class={hueOf(releases, deployment)} style={{ flexGrow: weight }} />}
      </div>
      <table class="sides">
        <thead>
          <tr>
            <th scope="col">Side</th>
            <th scope="col">Visitors</th>
            <th scope="col">Requests</th>
            <th scope="col">Errors</th>
            <th scope="col">p95</th>
          </tr>
        </thead>
        <tbody>
          {row('Active', active, 100 - weight, sample?.active)}
          {row('Canary', deployment, weight, sample?.canary)}
        </tbody>
      </table>
      <div class="canary-foot">
        {steps.length > 0 && (
          <ol class={`stages ${hueOf(releases, deployment)}`} aria-label="Steps">
            {steps.map((each, index) => (
              <li key={index} aria-current={index === step ? 'step' : undefined}>
                <Icon name={index < step ? 'check' : index === step ? 'turning' : 'ring'} />
                <b>{each.weight}%</b>
                {each.seconds > 0 && ` for ${duration(each.seconds)}`}
                {index < step && <span class="unseen">, passed</span>}
              </li>
            ))}
          </ol>
        )}
        {started}
      </div>
    </Panel>
  );
}
