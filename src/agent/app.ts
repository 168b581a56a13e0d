import { isDeepStrictEqual } from 'node:util';
import { Release, strategyFor } from '../activate/release.ts';
import { rollbackTarget } from '../activate/retention.ts';
import type { AppOperations, BuildRequest, Streams } from '../api/operations.ts';
import type { AppStatus, DeploymentView } from '../api/views.ts';
import type { Balancer } from '../balancer/balancer.ts';
import { GearError } from '../base/errors.ts';
import { Jobs } from '../base/jobs.ts';
import { logFailure } from '../base/log.ts';
import { Queue } from '../base/queue.ts';
import { type BuildOrder, build } from '../build/build.ts';
import { DependencyCache } from '../build/dependency-cache.ts';
import { type RefUpdate, Repository } from '../build/repository.ts';
import { checkEnvironment } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import type { Settings } from '../gear/settings.ts';
import { type Activation, activeDeployment, type Environment, findDeployment } from '../gear/state.ts';
import type { Job } from '../prepare/staging.ts';
import { runCommand } from '../supervise/command.ts';
import type { LogKeeper } from '../supervise/log-keeper.ts';
import { readLog } from '../supervise/log-reader.ts';
import { Housekeeping } from './housekeeping.ts';
import { receivePush, requireGitType } from './push.ts';
import { Runner } from './runner.ts';
import { appState, deploymentView, gearView } from './views.ts';

/**
 * An app on this host, and the order in which things happen to it. Deploys take turns from their build to their
 * ref's move. Activations take turns in a queue of their own, so a rollback never waits for a build.
 */
export class App implements AppOperations {
  readonly #gear: Gear;
  readonly #agent: string;
  readonly #runner: Runner;
  readonly #cache: DependencyCache;
  readonly #housekeeping: Housekeeping;
  readonly #deploys = new Queue();
  readonly #activations = new Queue();
  readonly #jobs = new Jobs();

  constructor(gear: Gear, agent: string, balancer: Balancer, logs: LogKeeper) {
    this.#gear = gear;
    this.#agent = agent;
    this.#runner = new Runner(gear, balancer, logs);
    this.#cache = new DependencyCache(gear.paths);
    this.#housekeeping = new Housekeeping(gear, this.#cache);
  }

  get name(): string {
    return this.#gear.state.app;
  }

  get home(): string {
    return this.#gear.paths.home;
  }

  get gitDirectory(): string {
    return this.#gear.paths.git;
  }

  get settings(): Settings {
    return this.#gear.state.settings;
  }

  get env(): Environment {
    return this.#gear.state.env;
  }

  async open(): Promise<void> {
    await this.#runner.open();
    this.#housekeeping.start();
  }

  /** Lets go of the app and leaves it running. */
  async close(): Promise<void> {
    await this.#jobs.close(
      new GearError('cancelled', 'The agent is stopping.', 'Try again once it is back.'),
    );
    this.#runner.supervisor.stop();
    await this.#housekeeping.close();
    await this.#gear.saved();
  }

  /** Ends all work and stops the app, so that its home can be removed. */
  async retire(): Promise<void> {
    await this.#jobs.close(
      new GearError('cancelled', `${this.name} is being destroyed.`, 'Create it again if you need it.'),
    );
    await this.#runner.stop();
    await this.close();
  }

  summary(): ReturnType<AppOperations['summary']> {
    return { state: appState(this.#gear.state), deployment: this.#gear.state.active };
  }

  status(): AppStatus {
    const { state } = this.#gear;
    const gear = gearView(this.#gear, this.#agent, (instance) =>
      this.#runner.supervisor.passesChecks(instance),
    );
    return { name: state.app, state: appState(state), notice: state.notice, gears: [gear] };
  }

  deployments(): DeploymentView[] {
    const { state } = this.#gear;
    return state.deployments
      .toSorted((a, b) => b.built - a.built)
      .map((deployment) => deploymentView(state, deployment));
  }

  async configure(changes: Partial<Settings>): Promise<void> {
    const { active, env, settings } = this.#gear.state;
    if (active && changes.deploy_strategy)
      strategyFor(new Release(this.#gear, active, env).program, { ...settings, ...changes });
    await this.#gear.update((state) => Object.assign(state.settings, changes));
    if (changes.deployment_branch)
      await new Repository(this.gitDirectory).setDefaultBranch(changes.deployment_branch);
    if (changes.keep_deployments) await this.#housekeeping.paused(() => this.#housekeeping.prune());
    await this.#runner.traffic.publish();
  }

  push(updates: RefUpdate[], client: Job): Promise<DeploymentView | undefined> {
    return this.#inTurn(this.#deploys, client, (job) =>
      receivePush(this.#gear, updates, (order) => this.#deploy(order, job), job.report),
    );
  }

  deploy(request: BuildRequest, client: Job): Promise<DeploymentView> {
    return this.#inTurn(this.#deploys, client, async (job) =>
      this.#deploy(await this.#buildOrder(request), job),
    );
  }

  build(request: BuildRequest, client: Job): Promise<DeploymentView> {
    return this.#inTurn(this.#deploys, client, async (job) => {
      const id = await build(this.#gear, this.#cache, await this.#buildOrder(request), job);
      await this.#prune();
      return this.#view(id);
    });
  }

  activate(id: string, client: Job): Promise<DeploymentView> {
    return this.#inTurn(this.#activations, client, (job) =>
      this.#activate(findDeployment(this.#gear.state, id).id, 'activate', job),
    );
  }

  rollback(id: string | undefined, client: Job): Promise<DeploymentView> {
    return this.#inTurn(this.#activations, client, (job) =>
      this.#activate(rollbackTarget(this.#gear.state, id).id, 'rollback', job),
    );
  }

  /** A running app gets the change only if it starts with it, so a bad value takes nothing down. */
  changeEnv(set: Environment, unset: string[], client: Job): Promise<void> {
    return this.#inTurn(this.#activations, client, async ({ report }) => {
      const { state } = this.#gear;
      const env = Object.fromEntries(
        Object.entries({ ...state.env, ...set }).filter(([name]) => !unset.includes(name)),
      );
      checkEnvironment(env);
      if (isDeepStrictEqual(env, state.env))
        return report({ type: 'step', text: 'The environment is unchanged' });
      // An app that cannot start may need several changes before it can, so there they are kept regardless.
      const running = appState(state) === 'running';
      if (!running) await this.#gear.update((draft) => (draft.env = env));
      if (state.active === null || state.stopped) return;
      await this.#runner.activate(state.active, 'restart', env, report).catch((error: unknown) => {
        if (!(error instanceof GearError)) throw error;
        throw new GearError(
          error.code,
          error.message,
          `The change was ${running ? 'not kept' : 'kept'}. ${error.hint}`,
        );
      });
    });
  }

  start(client: Job): Promise<void> {
    return this.#inTurn(this.#activations, client, async (job) => {
      if (appState(this.#gear.state) !== 'running')
        await this.#activate(activeDeployment(this.#gear.state).id, 'restart', job);
    });
  }

  stop(client: Job): Promise<void> {
    return this.#inTurn(this.#activations, client, () => this.#runner.stop());
  }

  restart(client: Job): Promise<void> {
    return this.#inTurn(this.#activations, client, async (job) => {
      await this.#activate(activeDeployment(this.#gear.state).id, 'restart', job);
    });
  }

  logs(lines: number, follow: boolean, signal: AbortSignal): AsyncIterable<Buffer> {
    return readLog(this.#gear.paths.log, lines, follow, signal);
  }

  run(argv: string[], streams: Streams, client: AbortSignal): Promise<number> {
    const { id } = activeDeployment(this.#gear.state);
    const command = new Release(this.#gear, id, this.env).command(argv);
    return this.#jobs.run(client, async (signal) =>
      Number(await this.#housekeeping.using(id, () => runCommand(command, { streams, signal }))),
    );
  }

  /** A client that goes away cancels its job up to the start of the activation, which always runs to its end. */
  async #deploy(order: BuildOrder, job: Job): Promise<DeploymentView> {
    const id = await build(this.#gear, this.#cache, order, job);
    return this.#housekeeping.using(id, () =>
      this.#inTurn(this.#activations, job, () => this.#activate(id, 'deploy', job)),
    );
  }

  async #activate(id: string, kind: Activation['kind'], { report }: Job): Promise<DeploymentView> {
    try {
      await this.#runner.activate(id, kind, this.env, report);
      return this.#view(id);
    } finally {
      await this.#prune();
    }
  }

  async #buildOrder({ ref, force_clean_build }: BuildRequest): Promise<BuildOrder> {
    requireGitType(this.#gear);
    const name = ref ?? (this.settings.deployment_branch || 'main');
    return {
      ref: name,
      commit: await new Repository(this.gitDirectory).commitOf(name),
      clean: force_clean_build,
    };
  }

  #inTurn<T>(queue: Queue, { report, signal: client }: Job, work: (job: Job) => Promise<T>): Promise<T> {
    return this.#jobs.run(client, (signal) => {
      if (queue.busy) report({ type: 'step', text: `Waiting for earlier work on ${this.name} to finish` });
      return queue.run(() =>
        this.#housekeeping.paused(() => {
          signal.throwIfAborted();
          return work({ report, signal });
        }),
      );
    });
  }

  #prune(): Promise<void> {
    return this.#housekeeping.prune().catch(logFailure(`Pruning ${this.name}`));
  }

  #view(id: string): DeploymentView {
    return deploymentView(this.#gear.state, findDeployment(this.#gear.state, id));
  }
}
