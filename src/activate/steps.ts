import { isDeepStrictEqual } from 'node:util';
import { GearError } from '../base/errors.ts';
import { seconds, sinceBoot } from '../base/time.ts';
import { provideRuntimes } from '../cartridges/toolchain/provide.ts';
import { shortId } from '../content/manifest.ts';
import { waitingNames } from '../gear/env-changes.ts';
import { waitingText } from '../gear/env-text.ts';
import type { Gear } from '../gear/gear.ts';
import { provideSharedPaths } from '../gear/shared-paths.ts';
import {
  type Activation,
  type GearState,
  type Instance,
  instanceById,
  isServing,
  isUp,
  servingInstance,
} from '../gear/state.ts';
import type { Launch } from '../hooks/control.ts';
import { findHook } from '../hooks/find.ts';
import { runHook, sourceHooks } from '../hooks/run.ts';
import type { Workplace } from '../supervise/command.ts';
import { canaryInstance, makeWay } from './canary.ts';
import { Candidates } from './candidates.ts';
import { shareEnclosedData } from './enclosed-data.ts';
import type { Instances } from './instances.ts';
import { liveDeployments, tellOfDataLeftBehind } from './left-behind.ts';
import { shareLiveFiles } from './new-shared-paths.ts';
import type { ActivationOrder } from './order.ts';
import { canKeepProcesses, type Release } from './release.ts';
import { runReleaseCommand } from './release-command.ts';
import { ownDependencies } from './sharing.ts';
import type { Traffic } from './traffic.ts';
import {
  admitCanary,
  assign,
  deploysCode,
  evict,
  finishActivation,
  type Replaced,
  switchTo,
  thisMoment,
  undoActivation,
} from './transitions.ts';

const STANDBY_CHECK_MS = 2000;

/** The steps of one activation, which the strategies put in order. */
export class ActivationSteps {
  readonly gear: Gear;
  readonly release: Release;
  readonly kind: Activation['kind'];
  /** A hot deploy over processes that it may leave running. */
  readonly keepsProcesses: boolean;
  /** Whether the old version and the new must never be at the data directory together. */
  readonly exclusive: boolean;
  readonly commands: ActivationOrder['commands'];
  readonly #order: ActivationOrder;
  readonly #launch: Launch;
  readonly #instances: Instances;
  readonly #traffic: Traffic;
  readonly #candidates: Candidates;
  /** The deployments that were live when it began. */
  readonly #live: string[];
  #replaced: Replaced | undefined;

  constructor(gear: Gear, instances: Instances, traffic: Traffic, order: ActivationOrder) {
    const { release, kind } = order;
    this.gear = gear;
    this.release = release;
    this.kind = kind;
    this.commands = order.commands;
    this.#order = order;
    this.#instances = instances;
    this.#traffic = traffic;
    this.#live = liveDeployments(gear.state);
    this.#candidates = new Candidates(gear, instances, release);
    // The running version's claim to be the only writer holds until it has stopped.
    this.exclusive =
      release.program.config.exclusive_data || gear.state.instances.some(({ exclusive }) => exclusive);
    // A rollback is never hot: its point is that the running code goes.
    const hot =
      release.record.hot &&
      (kind === 'deploy' || kind === 'activate') &&
      isServing(gear.state) &&
      !this.#canary;
    this.#launch = hot ? 'hot' : kind === 'restart' ? 'restart' : 'start';
    this.keepsProcesses = hot && !this.exclusive && canKeepProcesses(gear, release);
  }

  async begin(): Promise<void> {
    const { gear, release } = this;
    await gear.update((state) => {
      if (!state.post && this.kind !== 'canary') makeWay(state, this.kind, release.id);
      state.activation = { deployment: release.id, kind: this.#order.kind, step: 'starting', workers: false };
    });
    await ownDependencies(gear, release.id);
    await provideRuntimes(gear, release.paths, this.#order);
    await release.cartridge.runtime?.provide(gear, release.paths);
    await shareLiveFiles(gear, this.#traffic, this.#order);
    await shareEnclosedData(gear, this.#traffic, this.#order);
    await provideSharedPaths(gear.paths, release.paths, release.program.config.shared_paths);
  }

  /** Whether this promotes a canary. Its instance stays in rotation until the switch. */
  takeCanary(): boolean {
    const canary = this.#canary;
    if (canary) this.#take(canary, 'as the canary');
    return canary !== undefined;
  }

  /** Whether there was a standby of this very release that still passes its checks. */
  async takeWarmStandby(): Promise<boolean> {
    const { release, kind, signal } = this.#order;
    const standby = this.gear.state.instances.findLast(
      ({ role, ready, deployment, env, commit = release.record.commit }) =>
        role === 'standby' &&
        ready &&
        deployment === release.id &&
        commit === release.record.commit &&
        isDeepStrictEqual(env, release.env),
    );
    // One that runs only for a domain has not had its deploy hook.
    if (!standby || release.record.served === null || (kind !== 'activate' && kind !== 'rollback'))
      return false;
    if (!(await this.#instances.readiness(release, standby, STANDBY_CHECK_MS, signal)).ready) return false;
    const taken = await this.gear.update((state) => {
      const instance = instanceById(state, standby.id);
      if (instance?.role === 'standby') assign(instance, 'candidate', thisMoment());
      return instance?.role === 'candidate';
    });
    if (taken) this.#take(standby, 'on standby');
    return taken;
  }

  async releaseCommand(): Promise<void> {
    const { release, releases, report, signal } = this.#order;
    if (!releases || !release.program.release) return;
    this.commands.set('release command', false);
    await runReleaseCommand(this.gear, release, release.hookPlace(report, undefined, signal));
    this.commands.set('release command', true);
  }

  /** All but those that the new version lets overlap with their successors. */
  async stopOldWorkers(): Promise<void> {
    const { slots } = this.release.program;
    const inTheWay = ({ slot }: Instance): boolean =>
      slot !== 'web' && !slots.some(({ name, overlap }) => name === slot && overlap);
    if (slots.every(({ name }) => name === 'web') && !this.gear.state.instances.some(inTheWay)) return;
    await this.#stop(inTheWay, 'Stopping the old workers', { workers: true });
  }

  async holdRequestsAndStop(): Promise<void> {
    await this.#stop(() => true, 'Holding new requests, and stopping the running version', {
      step: 'stopping',
    });
    if (this.exclusive) await this.#order.endJobs();
  }

  async swapLink(): Promise<void> {
    await this.gear.update((state) => this.#progress(state, { step: 'replacing' }));
    await this.#traffic.publish();
  }

  /** Starts processes side by side, and waits until all are ready. */
  async start(when: 'before deploy' | 'after deploy'): Promise<void> {
    const slots = this.release.program.slots.filter(
      ({ name, afterDeploy }) =>
        afterDeploy === (when === 'after deploy') &&
        (name === 'web' || this.kind !== 'canary') &&
        !this.#candidates.of(name),
    );
    if (slots.length === 0) return;
    this.#say(`Starting ${shortId(this.release.id)}: ${slots.map(({ name }) => name).join(', ')}`);
    const began = sinceBoot();
    await this.#candidates.start(slots, this.#launch, this.#order.signal);
    this.#say(`Ready after ${seconds(sinceBoot() - began)}`);
  }

  async deployHook(): Promise<void> {
    if (!deploysCode(this.#order.kind)) return;
    const [place, cartridge] = [await this.#hookPlace(), this.release.cartridge.openShiftName];
    await sourceHooks('post_deploy', cartridge, await sourceHooks('pre_deploy', cartridge, place));
    await this.#runHook('deploy', place);
  }

  /** Records the new deployment, swaps the link and switches the route, and waits for the balancer to confirm. */
  async switchOver(): Promise<void> {
    this.#order.signal.throwIfAborted();
    await this.#candidates.requireAlive();
    this.#replaced = await this.gear.update((state) => {
      const next = this.#candidates.recordedIn(state);
      this.#progress(state, { step: 'finishing' });
      return switchTo(
        state,
        this.release,
        this.keepsProcesses ? 'keep' : next,
        this.#launch !== 'start',
        thisMoment(),
      );
    });
    await this.#traffic.publish();
    if (this.keepsProcesses)
      this.#say('Swapped the link. The processes keep the code that they have loaded, until `gear restart`');
    else if (this.#candidates.of('web')) this.#say('Switched traffic');
  }

  async admitCanary(): Promise<void> {
    this.#order.signal.throwIfAborted();
    await this.#candidates.requireAlive();
    await this.gear.update((state) => {
      for (const instance of this.#candidates.recordedIn(state)) admitCanary(state, instance, thisMoment());
    });
    await tellOfDataLeftBehind(this.gear, this.#live, this.release, this.#order.report);
  }

  async postDeployHook(): Promise<void> {
    if (deploysCode(this.#order.kind)) await this.#runHook('post_deploy', await this.#hookPlace());
  }

  /** Forced: the switch is on disk, so after a crash the new version would serve even if it were undone here. */
  async finish(): Promise<void> {
    const web = this.#candidates.of('web');
    await this.gear.force((state) => {
      this.#order.signal.throwIfAborted();
      if (!web || servingInstance(state)?.id === web.id) return finishActivation(state, thisMoment());
      const message = state.notice?.text ?? 'The new instance failed right after it took over.';
      throw new GearError('not_ready', message, 'Fix the app and try again.');
    });
    await tellOfDataLeftBehind(this.gear, this.#live, this.release, this.#order.report);
    const waiting = waitingNames(this.gear.state);
    if (waiting.length > 0) this.#order.report({ type: 'notice', text: waitingText(waiting) });
  }

  /** Waits until what failed is gone, and until whatever was stopped for it has had a start again. */
  async undo(why: string, recreating: boolean): Promise<void> {
    const { gear } = this;
    const wasStopped = recreating || gear.state.activation?.workers;
    const switched =
      this.#replaced && ({ replaced: this.#replaced, role: recreating ? 'evicted' : 'leaving' } as const);
    await gear.force((state) => undoActivation(state, why, switched, thisMoment()));
    await this.#traffic.publish();
    await gear.until(({ instances }) => instances.every(({ role }) => role !== 'evicted'));
    const { active, stopped, notice } = gear.state;
    if (!wasStopped || active === null || stopped || isUp(gear.state)) return;
    this.#say(`Starting ${shortId(active)} again`);
    await gear.until((state) => isUp(state) || state.notice?.at !== notice?.at);
  }

  get #canary(): Instance | undefined {
    const canary = canaryInstance(this.gear.state);
    return this.kind === 'activate' && canary?.deployment === this.release.id ? canary : undefined;
  }

  #take(instance: Instance, how: string): void {
    this.#candidates.add(instance);
    this.#say(`${shortId(this.release.id)} is still running ${how}`);
  }

  async #stop(
    which: (instance: Instance) => boolean,
    what: string,
    progress: Partial<Activation>,
  ): Promise<void> {
    if (this.gear.state.instances.some(which)) this.#say(what);
    await this.gear.update((state) => {
      this.#progress(state, progress);
      evict(state.instances.filter(which), this.#launch !== 'start', thisMoment());
    });
    await this.#traffic.publish();
    await this.gear.until(({ instances }) => !instances.some(which), this.#order.signal);
  }

  async #runHook(name: 'deploy' | 'post_deploy', place: Workplace): Promise<void> {
    const found = findHook(place.cwd, name);
    if (!found || found.skipped) return;
    this.commands.set(`${name} hook`, false);
    await runHook(name, place);
    this.commands.set(`${name} hook`, true);
  }

  async #hookPlace(): Promise<Workplace> {
    const address = this.keepsProcesses
      ? servingInstance(this.gear.state)?.address
      : await this.#candidates.webAddress();
    return this.release.hookPlace(this.#order.report, address, this.#order.signal);
  }

  #progress(state: GearState, progress: Partial<Activation>): void {
    if (state.activation) Object.assign(state.activation, progress);
  }

  #say(text: string): void {
    this.#order.report({ type: 'step', text });
  }
}
