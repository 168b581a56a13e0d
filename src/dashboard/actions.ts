import type { AppStatus, CanaryView, RolloutView } from '../api/views.ts';
import { counted, short } from './format.ts';
import type { Release } from './releases.ts';

/** Something that a button does, with all that its dialog says about it. */
export interface Action {
  route: 'rollback' | 'activate' | 'promote' | 'abort';
  /** The deployment that it puts live or ends. It is sent along, so that the daemon cannot choose another. */
  id?: string;
  /** Changes when the question no longer describes what would happen. */
  key: string;
  verb: string;
  question: string;
  effect: string;
  change?: { from: string | undefined; to: string };
  doing: string;
  done: string;
}

/** All that can be done to the app as it is now. */
export function actionsFor(status: AppStatus, releases: Release[]): Action[] {
  const active = releases.find((release) => release.status === 'active')?.id;
  const canary = liveCanary(status);
  const abort = abortOf(status, active);
  if (canary) return [...(canary.state === 'running' ? [promotion(status, canary, active)] : []), ...abort];
  // Anything else would wait for the rollout, and then start from another deployment than its dialog named.
  if (liveRollout(status)) return abort;
  const moves = releases.flatMap(({ id, status: word }) => {
    if (word === 'deprecated' || (id === status.rollback_to && abort.length === 0))
      return [move('rollback', status, id, active)];
    return word === 'ready' && abort.length === 0 ? [move('activate', status, id, active)] : [];
  });
  return [...moves, ...abort];
}

export function liveCanary({ canary }: AppStatus): CanaryView | undefined {
  return canary?.state === 'running' || canary?.state === 'promoting' ? canary : undefined;
}

export function liveRollout({ rollout }: AppStatus): RolloutView | undefined {
  return rollout && ['running', 'reverting', 'halting'].includes(rollout.state) ? rollout : undefined;
}

function move(route: 'rollback' | 'activate', status: AppStatus, id: string, active?: string): Action {
  const [to, back] = [short(id), route === 'rollback'];
  const instead = active && active !== id ? `, in place of ${short(active)}` : '';
  return {
    route,
    id,
    key: `${route} ${active} ${id}`,
    verb: back ? 'Roll back' : 'Activate',
    question: back ? `Roll ${status.name} back to ${to}?` : `Activate ${to} for ${status.name}?`,
    effect: `${to} will take all requests${onGears(status)}${instead}.${back ? ' Changes to the data are not undone.' : ''}`,
    change: { from: active === id ? undefined : active, to: id },
    doing: back ? `Rolling back to ${to}` : `Activating ${to}`,
    done: back ? `Rolled back to ${to}` : `Activated ${to}`,
  };
}

function promotion(
  status: AppStatus,
  { deployment: id, weight, verdict }: CanaryView,
  active?: string,
): Action {
  const doubt = {
    sound: '',
    worse: ' It is doing worse than the active deployment.',
    too_little_traffic: ' It has had too little traffic to be judged.',
  }[verdict ?? 'too_little_traffic'];
  return {
    route: 'promote',
    id,
    key: `promote ${id}`,
    verb: 'Promote',
    question: `Promote the canary ${short(id)} of ${status.name}?`,
    effect: `${short(id)} will go from ${weight}% of visitors to all of them${onGears(status)}, and become the active deployment.${doubt}`,
    change: { from: active, to: id },
    doing: `Promoting ${short(id)}`,
    done: `Promoted ${short(id)}`,
  };
}

function abortOf(status: AppStatus, active: string | undefined): Action[] {
  const [canary, rollout, { name }] = [liveCanary(status), liveRollout(status), status];
  const before = active ? short(active) : 'what served before';
  const others = `Any build or activation of ${name} that is under way is ended too.`;
  const abort = (subject: string, question: string, effect: string, id?: string): Action[] => [
    {
      route: 'abort',
      id,
      key: `abort ${subject}`,
      verb: 'Abort',
      question,
      effect,
      doing: 'Aborting',
      done: 'Aborted',
    },
  ];
  if (canary)
    return abort(
      canary.deployment,
      `Abort the canary ${short(canary.deployment)} of ${name}?`,
      `The canary will be stopped, and its ${canary.weight}% of visitors will go back to ${before}. ${others}`,
      canary.deployment,
    );
  if (rollout)
    return abort(
      rollout.id,
      `Abort the rollout of ${rollout.deployment ? `${short(rollout.deployment)} to ` : ''}${name}?`,
      `Every gear will go back to what it ran before this rollout. ${others}`,
      rollout.deployment ?? undefined,
    );
  if (status.activity === null) return [];
  return abort(
    `work after ${active}`,
    `Abort what is under way for ${name}?`,
    `Its builds and its activation will be ended${active ? `, and ${before} will go on serving` : ''}.`,
  );
}

function onGears({ gears }: AppStatus): string {
  return gears.length > 1 ? ` on ${counted(gears.length, 'gear')}` : '';
}
