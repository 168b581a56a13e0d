import { randomBytes } from 'node:crypto';
import { GearError } from '../base/errors.ts';
import { sinceBoot } from '../base/time.ts';
import { shortId } from '../content/manifest.ts';
import type { Change, Gear } from '../gear/gear.ts';
import { type Instance, instanceById } from '../gear/state.ts';
import { allocateAddress } from '../supervise/address.ts';
import { adoptedExit, spawnGated, stopProcesses } from '../supervise/instance-process.ts';
import type { LogKeeper } from '../supervise/log-keeper.ts';
import { isRunning } from '../supervise/process-table.ts';
import { awaitReady, type Readiness } from './health.ts';
import type { Release } from './release.ts';
import { assign, thisMoment } from './transitions.ts';

// An instance that crashed or never got ready has no work to finish.
const SHORT_GRACE_MS = 1000;

/** Starts and stops a gear's instances, keeping the record of them true. */
export class Instances {
  readonly #gear: Gear;
  readonly #logs: LogKeeper;
  readonly #exits = new Map<string, Promise<string>>();
  readonly #stops = new Map<string, Promise<void>>();

  constructor(gear: Gear, logs: LogKeeper) {
    this.#gear = gear;
    this.#logs = logs;
  }

  /** Takes on the instances that an earlier agent started. */
  async adopt(): Promise<void> {
    await Promise.all(
      this.#gear.state.instances.map((instance) => this.#logs.follow(this.#gear.paths, instance)),
    );
  }

  /** `record` applies the change that adds it to the state. If that throws, nothing is started. */
  async start(
    release: Release,
    role: 'candidate' | 'serving',
    record: (change: Change) => Promise<void>,
  ): Promise<Instance> {
    const { paths } = this.#gear;
    const id = randomBytes(6).toString('hex');
    const address = await allocateAddress();
    const spawned = await spawnGated(release.command(release.program.web, { id, address }), paths.pipe(id));
    const instance: Instance = {
      id,
      deployment: release.id,
      slot: 'web',
      role,
      ready: false,
      exclusive: release.program.config.exclusive_data,
      since: sinceBoot(),
      process: spawned.identity,
      address,
      env: release.env,
    };
    try {
      await this.#logs.follow(paths, instance);
      await record((state) => void state.instances.push(instance));
    } catch (error) {
      spawned.abandon();
      await this.#logs.finish(paths, id);
      throw error;
    }
    this.#exits.set(id, spawned.exited);
    spawned.proceed();
    return instance;
  }

  /** Resolves with how the instance's first process ended. */
  exit({ id, process }: Instance): Promise<string> {
    const exit = this.#exits.get(id) ?? adoptedExit(process);
    this.#exits.set(id, exit);
    return exit;
  }

  /**
   * Waits until an instance is ready, and returns the address on which it listens. One that does not get ready is
   * evicted, and the error has its last lines.
   */
  async ready(release: Release, instance: Instance, signal?: AbortSignal): Promise<Instance['address']> {
    const readiness = await this.readiness(
      release,
      instance,
      this.#gear.state.settings.ready_timeout * 1000,
      signal,
    );
    if (readiness.ready) return readiness.address;
    const error = failure(instance, readiness.why, await this.lastLines(instance));
    await this.#gear.force((state) => {
      const recorded = instanceById(state, instance.id);
      if (recorded) assign(recorded, 'evicted', thisMoment());
    });
    throw error;
  }

  async readiness(
    release: Release,
    instance: Instance,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<Readiness> {
    const decided = new AbortController();
    const either = signal ? AbortSignal.any([signal, decided.signal]) : decided.signal;
    try {
      return await Promise.race([
        awaitReady(
          release.subject(instance.address),
          release.program.config.health_checks,
          timeoutMs,
          either,
        ),
        this.exit(instance).then((how): Readiness => ({ ready: false, why: `${how} before it was ready` })),
      ]);
    } finally {
      decided.abort();
    }
  }

  lastLines(instance: Instance): Promise<string[]> {
    return this.#logs.lastLines(this.#gear.paths, instance.id);
  }

  /** Ends an instance's processes and forgets it. It must be out of rotation. */
  stop(instance: Instance): Promise<void> {
    const { id } = instance;
    const stopping = this.#stops.get(id) ?? this.#stop(instance).finally(() => this.#stops.delete(id));
    this.#stops.set(id, stopping);
    return stopping;
  }

  async #stop(instance: Instance): Promise<void> {
    const graceMs = this.#gear.state.settings.stop_timeout * 1000;
    const working = instance.ready && isRunning(instance.process);
    await stopProcesses(instance, working ? graceMs : Math.min(graceMs, SHORT_GRACE_MS));
    await this.#logs.finish(this.#gear.paths, instance.id);
    await this.#gear.force((state) => {
      state.instances = state.instances.filter(({ id }) => id !== instance.id);
    });
    this.#exits.delete(instance.id);
  }
}

export function failure(instance: Instance, why: string, lastLines: string[]): GearError {
  const output =
    lastLines.length > 0
      ? `Its last output:\n${lastLines.map((line) => `    ${line}`).join('\n')}`
      : 'It printed nothing.';
  const readOnly = lastLines.some((line) => /EACCES.*node_modules/.test(line));
  return new GearError(
    'not_ready',
    `The ${instance.slot} process of ${shortId(instance.deployment)} ${why}.\n${output}`,
    readOnly
      ? 'Dependencies are shared read-only. If the app must write to them, set "writable_dependencies: true" in .gear/configuration/application.yml.'
      : `Fix the app or its environment, and try again.${why.startsWith('was not ready') ? ' If it only needs more time, raise the option ready_timeout.' : ''}`,
  );
}
