import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Job } from '../../base/progress.ts';
import type { Settings } from '../../gear/settings.ts';
import type { Environment } from '../../gear/state.ts';
import { changeEnvOf } from '../env-change.ts';
import type { AppOperations, Operations } from '../operations.ts';
import type { Group, Register } from './register.ts';
import { familyOf, type Member, type SharedEnvironment } from './stored.ts';

/** An option is a group's own affair until it is listed here. */
const INHERITED = [
  'deployment_type',
  'deploy_strategy',
  'keep_deployments',
  'rollout_method',
  'rollout_step',
  'on_failure',
  'https_redirect',
  'disk_quota',
  'memory_limit',
  'process_limit',
  'cron',
  'zip_encoding',
  'runtimes',
  'standby_seconds',
  'ready_timeout',
  'drain_timeout',
  'stop_timeout',
  'hold_timeout',
  'hook_timeout',
  'step_timeout',
  'root_directory',
  'watch_paths',
] as const satisfies (keyof Settings)[];

/** Gives a group the options and variables that are due to it. What was set on the group itself is left alone. */
export async function endow(
  operations: Operations,
  register: Register,
  parent: AppOperations,
  { app, member }: Group,
  job: Job,
  restart = true,
): Promise<void> {
  const mark = (what: string, value: unknown): string =>
    createHash('sha256')
      .update(JSON.stringify([app.id, what, value]))
      .digest('hex')
      .slice(0, 16);
  const isGiven = (what: string, value: unknown): boolean => member.given.includes(mark(what, value));
  const fresh = member.state === 'creating';
  const { settings } = parent;
  // A group that an earlier release made has been given neither value of this option.
  const isUnset = (name: keyof Settings): boolean =>
    name === 'runtimes' && app.settings.runtimes === 'host' && !isGiven('option runtimes', 'auto');
  const options = INHERITED.filter(
    (name) =>
      !isDeepStrictEqual(app.settings[name], settings[name]) &&
      (fresh || isUnset(name) || isGiven(`option ${name}`, app.settings[name])),
  );
  const changes: Partial<Settings> = {
    ...Object.fromEntries(options.map((name) => [name, settings[name]])),
    ...(fresh && { domains: [member.domain] }),
    ...(fresh && member.kind !== 'version' && { deployment_branch: member.name }),
  };
  const due = variablesFor(parent, register.parent(parent)[familyOf(member)], member);
  const ours = Object.keys(app.env).filter((name) => isGiven(name, app.env[name]));
  const set = Object.entries(due).filter(
    ([name, value]) => !Object.hasOwn(app.env, name) || (ours.includes(name) && app.env[name] !== value),
  );
  const unset = ours.filter((name) => !Object.hasOwn(due, name));
  const replaced = ours.filter((name) => app.env[name] !== due[name]);
  const given = [
    ...INHERITED.map((name) => mark(`option ${name}`, settings[name])),
    ...Object.entries(due).map(([name, value]) => mark(name, value)),
    // A group that crashes with the change goes back to these values, which must not pass for its own.
    ...replaced.map((name) => mark(name, app.env[name])),
  ];

  // Until the change is through, both the old and the new count as given, so no crash makes either the group's own.
  await register.amend(member, { given: [...new Set([...member.given, ...given])] });
  if (Object.keys(changes).length > 0) await operations.configure(app.name, changes);
  if (set.length + unset.length > 0)
    await changeEnvOf(app, { set: Object.fromEntries(set), unset, restart }, job);
  await register.amend(member, { given });
}

/** Anyone can open a request from a fork, so its code gets nothing that might be secret. */
function variablesFor(
  parent: AppOperations,
  { variables, inherit }: SharedEnvironment,
  { kind, name, fork }: Member,
): Environment {
  const inherited = Object.entries(parent.env).filter(([variable]) => inherit.includes(variable));
  return {
    ...(!fork && { ...Object.fromEntries(inherited), ...variables }),
    GEAR_GROUP: name,
    GEAR_GROUP_KIND: kind,
    GEAR_GROUP_APP: parent.name,
  };
}
