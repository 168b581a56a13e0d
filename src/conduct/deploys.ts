import { deploymentView, waitingView } from '../api/deployment-views.ts';
import type { ArtifactRequest, Source } from '../api/operations.ts';
import type { Activated, DeploymentView } from '../api/views.ts';
import { GearError, messageOf } from '../base/errors.ts';
import { type Job, unattended } from '../base/progress.ts';
import type { BuildOrder } from '../build/build.ts';
import { checkedUpdates } from '../build/push-check.ts';
import { planPush } from '../build/push-plan.ts';
import { refsLeftBehind } from '../build/ref-errors.ts';
import type { RefUpdate } from '../build/repository.ts';
import { applyWatchPaths } from '../build/watch-paths.ts';
import { type Facts, gearName, workingGears } from '../gear/record.ts';
import { requireType } from '../gear/settings.ts';
import { channelPair } from '../protocol/channel.ts';
import { progressTo } from '../protocol/line.ts';
import { chosenGears, type RolloutFlags } from '../rollout/opening.ts';
import { enlist, pruneLedger } from '../rollout/transitions.ts';
import { Crew } from './crew.ts';
import { distribute } from './distribute.ts';
import type { Podium } from './podium.ts';
import { activated, withinReach } from './rollouts.ts';
import type { Session } from './session.ts';
import { Supply } from './supply.ts';

/** A deployment that one gear has made. */
interface Made {
  facts: Facts;
  gear: string;
  /** Whether the other gears' copies, if they have any, are to be put right from this one. */
  clean: boolean;
}

/** Build once, distribute, activate. The build holds no host, so a rollback never waits for it. */
export class FleetDeploys {
  readonly #podium: Podium;

  constructor(podium: Podium) {
    this.#podium = podium;
  }

  deploy(source: Source, flags: RolloutFlags, client: Job): Promise<Activated> {
    return this.#make(source, flags, client, (made, job) => this.goLive(made, flags, job));
  }

  goLive(made: Made, flags: RolloutFlags, client: Job): Promise<Activated> {
    return this.#podium.conduct(
      client,
      (session, job) => rollOutMade(session, made, flags, job),
      flags.disableMissing,
    );
  }

  prepare(source: Source, client: Job): Promise<DeploymentView> {
    return this.#make(source, {}, client, ({ facts }, job) =>
      this.#podium.conduct(job, async (session) => {
        await list(session, facts);
        const gears = workingGears(session.record).filter(({ deployment }) => deployment === facts.id);
        return { ...deploymentView(session.record, facts.id), gears: gears.length };
      }),
    );
  }

  /** The refs move only once every gear has the deployment, and then in every copy. */
  push(pushed: RefUpdate[], flags: RolloutFlags, client: Job): Promise<Activated | undefined> {
    const podium = this.#podium;
    const { repository } = podium.seat.repository();
    return podium.turns.take('deploys', client, async (job) => {
      const crew = await this.#muster('git', flags, job);
      const { record } = crew;
      const planned = planPush(await checkedUpdates(repository, pushed), record.settings);
      // After a rollout that halted, some gears run another version, and any push brings them to one.
      const isUniform = record.gears.every(({ deployment }) => deployment === record.active);
      const ledger = isUniform ? record : { ...record, active: null };
      const { branch, outcome } = await applyWatchPaths(planned, ledger, repository, job.report);
      const first = branch !== crew.record.settings.deployment_branch;
      const conduct = <T>(work: (session: Session, job: Job) => Promise<T>, as = job): Promise<T> =>
        podium.conduct(as, work, flags.disableMissing);
      const changeBranch = (from: string, to: string, as = job): Promise<void> =>
        conduct(
          (session) =>
            session.save(({ settings }) => {
              // The user may have chosen one meanwhile.
              if (settings.deployment_branch === from) settings.deployment_branch = to;
            }),
          as,
        );
      try {
        // Set before the build, whose hooks are told the branch.
        if (first) await changeBranch('', branch);
        const made =
          'deploy' in outcome &&
          (await build(crew, { ref: branch, commit: outcome.deploy, clean: false, hot: false }, job));
        return await conduct(async (session, held) => {
          await new Supply(session.crew).ownRepository(held.signal);
          const updates = await checkedUpdates(repository, pushed);
          if (first) await repository.setDefaultBranch(branch);
          const deployed = made ? await rollOutMade(session, made, flags, held) : undefined;
          await publishRefs(session, updates, held).catch((error: unknown) => {
            throw deployed ? refsLeftBehind(error) : error;
          });
          if ('skip' in outcome) job.report({ type: 'notice', text: outcome.skip });
          return deployed;
        });
      } catch (error) {
        if (first)
          await changeBranch(branch, '', { ...job, signal: AbortSignal.timeout(10_000) }).catch(() => {});
        throw error;
      }
    });
  }

  #make<T>(
    source: Source,
    flags: RolloutFlags,
    client: Job,
    then: (made: Made, job: Job) => Promise<T>,
  ): Promise<T> {
    const { turns, seat } = this.#podium;
    // An artifact takes its turn on the gear, once it has arrived.
    if (source.kind === 'artifact')
      return turns.ahead(client, async (job) =>
        then(await prepare(await this.#muster('binary', flags, job), source, job), job),
      );
    return turns.take('deploys', client, async (job) => {
      const crew = await this.#muster('git', flags, job);
      const ref = source.ref ?? (crew.record.settings.deployment_branch || 'main');
      const commit = await seat.repository().repository.commitOf(ref);
      return then(await build(crew, { ref, commit, clean: source.clean, hot: source.hot }, job), job);
    });
  }

  /** Also finds whatever is wrong with the command before a build has been spent on it. */
  async #muster(type: 'git' | 'binary', flags: RolloutFlags, { signal }: Job): Promise<Crew> {
    const crew = await Crew.muster(this.#podium.seat);
    requireType(crew.record, type);
    requireRootDirectoryKnown(crew);
    chosenGears(
      crew.record,
      crew.reports,
      withinReach(crew, { ...flags, kind: 'deploy', deployment: null }, { report() {} }),
    );
    if (type === 'git') await new Supply(crew).ownRepository(signal);
    return crew;
  }
}

/** An agent of an earlier release would build or run the top of the repository, which may be another app. */
function requireRootDirectoryKnown({ record, surveys }: Crew): void {
  const earlier = [...surveys.values()].find(({ has_root_directory }) => !has_root_directory);
  if (!earlier || ['', '.'].includes(record.settings.root_directory)) return;
  throw new GearError(
    'invalid_config',
    `${record.app} has a root_directory, and the agent ${earlier.name} is of an earlier release that has no such option.`,
    'Upgrade Gearshift on that host, and deploy again.',
  );
}

/** Moves the conductor's own refs, keeps every deployment's commit, and brings each gear's copy up to that. */
export async function publishRefs(
  { crew, fence }: Session,
  updates: RefUpdate[],
  { report }: Pick<Job, 'report'>,
): Promise<void> {
  const supply = new Supply(crew);
  const { signal } = unattended();
  // Refs that are out of date must never get the newest version.
  await supply.ownRepository(signal);
  await crew.seat.repository().change(fence.term, async (repository) => {
    await repository.pinOnly(crew.record.deployments.flatMap(({ commit }) => commit ?? []));
    if (updates.length > 0) await repository.updateRefs(updates, 'commit');
  });
  await Promise.all(
    crew.present.map(({ id }) =>
      supply.repository(id, signal).catch((error: unknown) => {
        const text = `The copy of the repository on gear ${gearName(crew.record, id)} is behind: ${messageOf(error)}`;
        report({ type: 'notice', text });
      }),
    ),
  );
}

function list(session: Session, facts: Facts): Promise<void> {
  return session.save((record) => {
    enlist(record, facts);
    pruneLedger(record);
  });
}

async function rollOutMade(
  session: Session,
  { facts, gear, clean }: Made,
  flags: RolloutFlags,
  job: Job,
): Promise<Activated> {
  await list(session, facts);
  const sound = clean ? new Set([gear]) : undefined;
  const waiting = waitingView(session.record, facts.id);
  if (waiting) {
    // So that it can be activated at once. A gear that fails here is named, and is sent it again by `gear distribute`.
    const { crew } = session;
    const gears = crew.present.map(({ id }) => id);
    await distribute(crew, new Supply(crew), facts.id, gears, job, sound);
    return waiting;
  }
  try {
    return await activated(session, { ...flags, kind: 'deploy', deployment: facts.id }, job, sound);
  } catch (error) {
    // Some gears go on running it, so its commit must be in every copy.
    if (facts.commit !== null && session.record.rollout?.outcome === 'halted')
      await publishRefs(session, [], job);
    throw error;
  }
}

async function build(crew: Crew, order: BuildOrder, job: Job): Promise<Made> {
  const gear = builder(crew, job);
  const supply = new Supply(crew);
  // The app's submodules may have been pushed to it as refs of their own.
  await supply.repository(gear, job.signal);
  await supply.fromOwnRepository(gear, [order.commit], job.signal);
  const facts = await crew.askGear(gear, 'build', order, {
    signal: job.signal,
    report: progressTo(job.report),
  });
  return { facts, gear, clean: order.clean };
}

async function prepare(crew: Crew, { from, sha256, clean, hot }: ArtifactRequest, job: Job): Promise<Made> {
  const gear = builder(crew, job);
  const [upload, stream] = channelPair();
  if ('body' in from) from.body.pipe(upload);
  const origin = 'url' in from ? from : { name: from.name, size: from.size };
  const terms = { signal: job.signal, report: progressTo(job.report), stream };
  return {
    facts: await crew.askGear(gear, 'prepare', { from: origin, sha256, clean, hot }, terms),
    gear,
    clean,
  };
}

function builder(crew: Crew, { report }: Job): string {
  const { id } = crew.leader();
  if (id !== crew.record.head)
    report({
      type: 'notice',
      text: `The head gear cannot be reached, so gear ${gearName(crew.record, id)} does this.`,
    });
  return id;
}
