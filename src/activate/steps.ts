import { isDeepStrictEqual } from 'node:util';
import { GearError } from '../base/errors.ts';
import type { Report } from '../base/progress.ts';
import { seconds, sinceBoot } from '../base/time.ts';
import { shortId } from '../content/manifest.ts';
import type { Gear } from '../gear/gear.ts';
import {
  type Activation,
  type GearState,
  type Instance,
  instanceById,
  servingInstance,
} from '../gear/state.ts';
import { runHook } from '../hooks/run.ts';
import type { Instances } from './instances.ts';
import type { Release } from './release.ts';
import { ownDependencies } from './sharing.ts';
import type { Traffic } from './traffic.ts';
import {
  assign,
  evictAll,
  finishActivation,
  type Replaced,
  switchTo,
  thisMoment,
  undoActivation,
} from './transitions.ts';

const STANDBY_CHECK_MS = 2000;

export interface ActivationOrder {
  release: Release;
  kind: Activation['kind'];
  report: Report;
}

/** The steps of one activation, which the strategies put in order. */
export class ActivationSteps {
  readonly gear: Gear;
  readonly release: Release;
  readonly #kind: Activation['kind'];
  readonly #report: Report;
  readonly #instances: Instances;
  readonly #traffic: Traffic;
  #replaced: Replaced | undefined;

  constructor(
    gear: Gear,
    instances: Instances,
    traffic: Traffic,
    { release, kind, report }: ActivationOrder,
  ) {
    this.gear = gear;
    this.release = release;
    this.#kind = kind;
    this.#report = report;
    this.#instances = instances;
    this.#traffic = traffic;
  }

  async begin(): Promise<void> {
    await this.gear.update((state) => this.#reach(state, 'starting'));
    await ownDependencies(this.gear, this.release.id);
  }

  /** A standby of this very release that still passes its checks. */
  async warmStandby(): Promise<Instance | undefined> {
    if (this.#kind === 'deploy' || this.#kind === 'restart') return undefined;
    const { release } = this;
    const standby = this.gear.state.instances.findLast(
      ({ role, deployment, env }) =>
        role === 'standby' && deployment === release.id && isDeepStrictEqual(env, release.env),
    );
    if (!standby || !(await this.#instances.readiness(release, standby, STANDBY_CHECK_MS)).ready)
      return undefined;
    const claimed = await this.gear.update((state) => {
      const instance = instanceById(state, standby.id);
      if (instance?.role !== 'standby') return undefined;
      assign(instance, 'candidate', thisMoment());
      return instance;
    });
    if (claimed) this.#say(`${shortId(release.id)} is still running on standby`);
    return claimed;
  }

  /** A restart deploys nothing, so it runs no hooks. */
  async hook(name: 'deploy' | 'post_deploy'): Promise<void> {
    if (this.#kind !== 'restart') await runHook(name, this.release.hookPlace(this.#report));
  }

  async holdRequestsAndStop(): Promise<void> {
    if (this.gear.state.instances.length > 0)
      this.#say('Holding new requests, and stopping the running version');
    await this.gear.update((state) => {
      this.#reach(state, 'stopping');
      evictAll(state, thisMoment());
    });
    await this.#traffic.publish();
    await this.gear.until(({ instances }) => instances.length === 0);
  }

  async swapLink(): Promise<void> {
    await this.gear.update((state) => this.#reach(state, 'replacing'));
    await this.#traffic.publish();
  }

  async startUntilReady(): Promise<Instance> {
    this.#say(`Starting ${shortId(this.release.id)}`);
    const started = sinceBoot();
    const instance = await this.#instances.start(this.release, 'candidate', (add) => this.gear.update(add));
    const address = await this.#instances.ready(this.release, instance);
    this.#say(`Ready after ${seconds(sinceBoot() - started)}`);
    return { ...instance, address };
  }

  /** Records the new deployment, swaps the link and switches the route, and waits for the balancer to confirm. */
  async switchTraffic({ id, address }: Instance): Promise<void> {
    this.#replaced = await this.gear.update((state) => {
      const instance = instanceById(state, id);
      if (!instance) throw new Error(`Instance ${id} is not on record.`);
      this.#reach(state, 'finishing');
      return switchTo(state, Object.assign(instance, { address }), thisMoment());
    });
    await this.#traffic.publish();
    this.#say('Switched traffic');
  }

  async finish(instance: Instance): Promise<void> {
    await this.gear.update((state) => {
      if (servingInstance(state)?.id === instance.id) return finishActivation(state, thisMoment());
      const message = state.notice?.text ?? 'The new instance failed right after it took over.';
      throw new GearError('not_ready', message, 'Fix the app and try again.');
    });
  }

  /** Waits until the failed instance is gone, and under recreate until the previous deployment has had a start. */
  async undo(why: string, recreating: boolean): Promise<void> {
    const switched =
      this.#replaced && ({ replaced: this.#replaced, role: recreating ? 'evicted' : 'leaving' } as const);
    await this.gear.force((state) => undoActivation(state, why, switched, thisMoment()));
    await this.#traffic.publish();
    await this.gear.until(({ instances }) => instances.every(({ role }) => role !== 'evicted'));
    const { active, stopped, notice } = this.gear.state;
    if (!recreating || active === null || stopped || servingInstance(this.gear.state)?.ready) return;
    this.#say(`Starting ${shortId(active)} again`);
    await this.gear.until(
      (state) => servingInstance(state)?.ready === true || state.notice?.at !== notice?.at,
    );
  }

  #reach(state: GearState, step: Activation['step']): void {
    state.activation = { deployment: this.release.id, kind: this.#kind, step };
  }

  #say(text: string): void {
    this.#report({ type: 'step', text });
  }
}
