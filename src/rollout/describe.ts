import { counted } from '../base/text.ts';
import { shortId } from '../content/manifest.ts';
import type { Rollout, Step } from '../gear/journal.ts';
import { type FleetRecord, gearName, hostName, workingGears } from '../gear/record.ts';

const MOST_NAMED = 8;

type Subject = Pick<Rollout, 'kind' | 'deployment' | 'phase'>;

export function describeStep(record: FleetRecord, { kind, deployment, phase }: Subject, step: Step): string {
  const gears = listed(
    step.gears.map((id, index) =>
      step.type === 'create' ? `${id} on ${hostName(record, step.hosts[index] ?? '')}` : gearName(record, id),
    ),
  );
  switch (step.type) {
    case 'create':
      return `Create ${gears}`;
    case 'disable':
      return `Remove from rotation: ${gears}`;
    case 'rotate-out':
      return `Rotate out and drain ${gears}`;
    case 'activate':
      if (phase !== 'forward') return `Revert ${gears}`;
      if (deployment === null)
        return `${kind === 'restart' ? 'Restart' : kind === 'stop' ? 'Stop' : 'Start'} ${gears}`;
      return `Activate ${shortId(deployment)}${step.release ? ', with its release command' : ''}: ${gears}`;
    case 'rotate-in':
      return `Rotate in ${gears}`;
    case 'remove':
      return `Drain and remove ${gears}`;
    case 'check':
      return `Check ${counted(step.gears.length, 'gear')}`;
  }
}

export function describePlan({
  method,
  step,
  capacity,
  kind,
}: Pick<Rollout, 'method' | 'step' | 'capacity' | 'kind'>): string {
  const floor = capacity > 0 ? `; never fewer than ${counted(capacity, 'gear')} serving` : '';
  if (kind === 'scale') return `Scaling${floor}`;
  return `${method === 'in-place' ? 'In place' : 'Scale-replace'}, ${counted(step, 'gear')} at a time${floor}`;
}

/** The last line of a rollout, such as "d3948b93 activated on 12/13 gears, 1 removed from rotation". */
export function summaryOf(record: FleetRecord, journal: Rollout): string {
  const { kind, deployment, phase, steps } = journal;
  const gears = workingGears(record);
  const disabled = steps.flatMap((step) => (step.type === 'disable' ? step.gears : []));
  const out = gears.filter(
    (gear) => gear.out === 'missing' || gear.out === 'away' || disabled.includes(gear.id),
  );
  const following = gears.filter((gear) => !out.includes(gear));
  const share = (count: number): string => `${count}/${gears.length} gears`;
  const removed = out.length > 0 ? `, ${out.length} removed from rotation` : '';
  if (kind === 'scale') return `${record.app} has ${counted(gears.length, 'gear')}${removed}`;
  if (phase !== 'forward') {
    const versions = [...new Set(following.map((gear) => gear.deployment))].map((id) => {
      const count = following.filter((gear) => gear.deployment === id).length;
      return `${id === null ? 'nothing' : shortId(id)} on ${share(count)}`;
    });
    return `${phase === 'reverting' ? 'Reverted' : 'Halted'}: ${versions.join(', ') || 'no gear answers'}${removed}`;
  }
  const done =
    deployment === null
      ? (steps.at(-1)?.gears.length ?? 0)
      : following.filter((gear) => gear.deployment === deployment).length;
  const left = following.length > done ? `, ${following.length - done} left as before` : '';
  const verb = kind === 'restart' ? 'restarted' : kind === 'stop' ? 'stopped' : 'started';
  const what = deployment === null ? `${record.app} ${verb}` : `${shortId(deployment)} activated`;
  return `${what} on ${share(done)}${removed}${left}`;
}

export function listed(names: string[]): string {
  const more = names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '';
  return names.slice(0, MOST_NAMED).join(', ') + more;
}
