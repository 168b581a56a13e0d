import { isDeepStrictEqual } from 'node:util';
import { strategyFor } from '../activate/release.ts';
import { rollbackTarget } from '../activate/retention.ts';
import type { ActivationOperations } from '../api/operations.ts';
import type { Activated, RolloutView } from '../api/views.ts';
import type { Job } from '../base/progress.ts';
import { changedEnvironment } from '../gear/environment.ts';
import { environmentHash, type FleetRecord, workingGears } from '../gear/record.ts';
import { checkKeepLimit, type Settings } from '../gear/settings.ts';
import { activeDeployment, type Environment, findDeployment } from '../gear/state.ts';
import type { RolloutFlags } from '../rollout/opening.ts';
import { pruneLedger } from '../rollout/transitions.ts';
import type { Podium } from './podium.ts';
import { activated, rollOut } from './rollouts.ts';

/** The commands that change what a scaled app is running. Each is a rollout. */
export class FleetActivations implements ActivationOperations {
  readonly #podium: Podium;

  constructor(podium: Podium) {
    this.#podium = podium;
  }

  activate(id: string, flags: RolloutFlags, client: Job): Promise<Activated> {
    return this.#podium.conduct(
      client,
      (session, job) =>
        activated(
          session,
          { ...flags, kind: 'activate', deployment: findDeployment(session.record, id).id },
          job,
        ),
      flags.disableMissing,
    );
  }

  rollback(id: string | undefined, flags: RolloutFlags, client: Job): Promise<Activated> {
    return this.#podium.conduct(
      client,
      (session, job) =>
        activated(
          session,
          { ...flags, kind: 'rollback', deployment: fleetRollbackTarget(session.record, id) },
          job,
        ),
      flags.disableMissing,
    );
  }

  abort(): Promise<boolean> {
    return this.#podium.abort();
  }

  /** As on one gear, a running app keeps the change only if it starts with it. */
  changeEnv(set: Environment, unset: string[], client: Job): Promise<void> {
    return this.#podium.conduct(client, async (session, job) => {
      const { record, crew } = session;
      const env = changedEnvironment(record.env, set, unset);
      const reports = [...crew.reports.values()];
      const inUse = reports.every(({ running_env }) =>
        running_env.every((hash) => hash === environmentHash(env)),
      );
      if (inUse && isDeepStrictEqual(record.env, env))
        return job.report({ type: 'step', text: 'The environment is unchanged' });
      if (!record.stopped && reports.some(({ serving }) => serving)) {
        await rollOut(session, { kind: 'restart', deployment: null, env }, job);
        return;
      }
      await session.save((draft) => (draft.env = env));
      if (record.active !== null && !record.stopped)
        await rollOut(session, { kind: 'start', deployment: null }, job);
    });
  }

  control(action: 'start' | 'stop' | 'restart', flags: RolloutFlags, client: Job): Promise<RolloutView> {
    return this.#podium.conduct(
      client,
      (session, job) => {
        if (action !== 'stop') activeDeployment(session.record);
        const kind = action === 'restart' && session.record.stopped ? 'start' : action;
        return rollOut(session, { ...(kind === action && flags), kind, deployment: null }, job);
      },
      flags.disableMissing,
    );
  }

  /** `check` is given the settings as they would be. */
  configure(changes: Partial<Settings>, check: (settings: Settings) => void, client: Job): Promise<void> {
    return this.#podium.conduct(client, async (session) => {
      const { record, crew } = session;
      const settings = { ...record.settings, ...changes };
      check(settings);
      if (changes.keep_deployments)
        for (const survey of crew.surveys.values())
          checkKeepLimit(settings, survey.max_keep_deployments, `the maximum on ${survey.name}`);
      if (record.active !== null) {
        const { strategy, exclusive } = activeDeployment(record);
        strategyFor(
          { cartridge: { defaultStrategy: strategy }, config: { exclusive_data: exclusive } },
          settings,
        );
      }
      await session.save((draft) => {
        draft.settings = settings;
        pruneLedger(draft);
      });
      if (changes.deployment_branch)
        await crew.seat.repository().repository.setDefaultBranch(changes.deployment_branch);
    });
  }
}

/** While only some gears have a newer deployment, going back means to the one that the others still run. */
export function fleetRollbackTarget(record: FleetRecord, id: string | undefined): string {
  const { active } = record;
  const mixed = workingGears(record).some(({ deployment }) => deployment !== active);
  if (mixed && active !== null && (id === undefined || findDeployment(record, id).id === active))
    return active;
  return rollbackTarget(record, id).id;
}
