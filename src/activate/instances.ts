import { randomBytes } from 'node:crypto';
import type { Address } from '../base/address.ts';
import { firstLineOf } from '../base/errors.ts';
import { asLines, type Report } from '../base/progress.ts';
import { sinceBoot } from '../base/time.ts';
import { usualAddress } from '../cartridges/environment.ts';
import type { Slot } from '../cartridges/program.ts';
import { stopInstance } from '../cartridges/runtimes.ts';
import { shortId } from '../content/manifest.ts';
import type { Change, Gear } from '../gear/gear.ts';
import { type Instance, instanceById } from '../gear/state.ts';
import { type Launch, runHooksAfter, runHooksBeforeStop } from '../hooks/control.ts';
import { allocateAddress, releasePort } from '../supervise/address.ts';
import { memoryKill, removeCgroups } from '../supervise/cgroups.ts';
import type { Workplace } from '../supervise/command.ts';
import { adoptedExit, daemonExit, isAlive, spawnGated } from '../supervise/instance-process.ts';
import { LocalhostForwards } from '../supervise/localhost.ts';
import type { LogKeeper } from '../supervise/log-keeper.ts';
import { failedStart } from './failed-start.ts';
import { failure } from './failure.ts';
import { awaitReady, type Readiness } from './health.ts';
import { Release } from './release.ts';
import { assign, thisMoment } from './transitions.ts';

// An instance that crashed or never got ready has no work to finish.
const SHORT_GRACE_MS = 1000;
// Others wait for a stop, and nobody can fix an old deployment's hook.
const STOP_HOOK_SECONDS = 60;

export interface StartOrder {
  release: Release;
  slot: Slot;
  launch: Launch;
  role: 'candidate' | 'serving' | 'standby';
  address?: Address;
  /** Applies the change that adds the instance to the state. If that throws, nothing is started. */
  record(change: Change): Promise<void>;
  signal: AbortSignal;
}

/** Starts and stops a gear's instances, keeping the record of them true. */
export class Instances {
  /** Whoever waits on the gear just now. They see the hooks around a start or a stop, which otherwise go to the log. */
  audience: Report | undefined;
  readonly #gear: Gear;
  readonly #logs: LogKeeper;
  readonly #forwards = new LocalhostForwards((text) => this.#notify(text));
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
    for (const { id, slot, ready, address } of this.#gear.state.instances)
      if (slot === 'web' && ready) await this.#forwards.open(id, address);
  }

  addressFor({ daemonPort }: Slot, { env }: Release): Promise<Address> {
    return allocateAddress(usualAddress(this.#gear, daemonPort), env.HOST);
  }

  /** Returns once it is ready. One that does not get ready is evicted, and the error has its last lines. */
  async start(order: StartOrder): Promise<Instance> {
    const { release, slot, launch, signal } = order;
    const { instance, stopListening } = await this.#spawn(order);
    try {
      const timeoutMs = this.#gear.state.settings.ready_timeout * 1000;
      const [outcome] = await Promise.allSettled([this.readiness(release, instance, timeoutMs, signal)]);
      releasePort(instance.address.port);
      await stopListening();
      if (outcome.status === 'rejected') throw outcome.reason;
      const readiness = outcome.value;
      if (!readiness.ready)
        throw failedStart(this.#gear.state, release, instance, readiness.why, await this.lastLines(instance));
      for (const text of readiness.notices) this.#notify(text);
      if (release.isMain(slot.name)) {
        await this.#withHookPlace(release, readiness.address, (place) =>
          runHooksAfter(launch, release.cartridge.openShiftName, { ...place, signal }),
        );
      }
      return { ...instance, address: readiness.address };
    } catch (error) {
      await this.#gear.force((state) => {
        const recorded = instanceById(state, instance.id);
        if (recorded && !signal.aborted) assign(recorded, 'evicted', thisMoment());
      });
      throw error;
    }
  }

  /** Resolves with how the instance ended. */
  exit(instance: Instance): Promise<string> {
    const { id, daemon, process } = instance;
    const exit = this.#exits.get(id) ?? (daemon ? daemonExit(instance) : adoptedExit(process));
    this.#exits.set(id, exit);
    return exit.then((how) => memoryKill(this.#gear.paths.home, id) ?? how);
  }

  async readiness(
    release: Release,
    instance: Instance,
    timeoutMs: number,
    signal: AbortSignal,
  ): Promise<Readiness> {
    const decided = new AbortController();
    const onListening = async (address: Address): Promise<void> => {
      if (instance.slot === 'web') await this.#forwards.open(instance.id, address);
    };
    try {
      return await Promise.race([
        awaitReady(
          release.subject(instance),
          timeoutMs,
          AbortSignal.any([signal, decided.signal]),
          onListening,
        ),
        this.exit(instance).then((how): Readiness => ({ ready: false, why: `${how} before it was ready` })),
      ]);
    } finally {
      decided.abort();
    }
  }

  async requireAlive(instance: Instance): Promise<void> {
    if (!isAlive(instance))
      throw failure(
        instance,
        `${await this.exit(instance)} before the switch`,
        await this.lastLines(instance),
      );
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

  async #spawn({
    release,
    slot,
    launch,
    role,
    ...order
  }: StartOrder): Promise<{ instance: Instance; stopListening: () => Promise<void> }> {
    const { paths } = this.#gear;
    const id = randomBytes(6).toString('hex');
    const address = order.address ?? (await this.addressFor(slot, release));
    const command = await release.instanceCommand(slot, launch, id, address);
    const spawned = await spawnGated(command, id, paths.pipe(id)).catch(async (error: unknown) => {
      await command.cleanUp?.();
      throw error;
    });
    const daemon = slot.daemonPort !== undefined;
    const instance: Instance = {
      id,
      deployment: release.id,
      slot: slot.name,
      role,
      ready: false,
      exclusive: release.program.config.exclusive_data,
      daemon,
      quiet: false,
      since: sinceBoot(),
      process: spawned.identity,
      address,
      env: release.env,
      commit: release.record.commit,
    };
    let stopListening = (): Promise<void> => Promise.resolve();
    try {
      await this.#logs.follow(paths, instance);
      await order.record((state) => void state.instances.push(instance));
      // Hooks that run inside the instance print to its log.
      const { audience } = this;
      if (audience && release.isMain(slot.name) && (daemon || release.record.writable)) {
        stopListening = await this.#logs.listen(paths, instance, (text) =>
          audience({ type: 'output', text }),
        );
      }
    } catch (error) {
      spawned.abandon();
      await command.cleanUp?.();
      await removeCgroups(paths.home, id);
      await this.#logs.finish(paths, id);
      throw error;
    }
    this.#exits.set(
      id,
      spawned.exited.then((how) => (daemon && how === 'exited with status 0' ? daemonExit(instance) : how)),
    );
    spawned.proceed();
    return { instance, stopListening };
  }

  async #stop(instance: Instance): Promise<void> {
    const graceMs = this.#gear.state.settings.stop_timeout * 1000;
    // A worker takes on jobs from its start, whether or not it has been switched to.
    const working = (instance.ready || instance.slot !== 'web') && isAlive(instance);
    const hooked = working && instance.ready && !instance.quiet;
    if (hooked) await this.#stopHooks(instance, runHooksBeforeStop);
    await stopInstance(this.#gear, instance, working ? graceMs : Math.min(graceMs, SHORT_GRACE_MS));
    this.#forwards.close(instance.id);
    await removeCgroups(this.#gear.paths.home, instance.id);
    if (hooked)
      await this.#stopHooks(instance, (cartridge, place) => runHooksAfter('stop', cartridge, place));
    await this.#logs.finish(this.#gear.paths, instance.id);
    await this.#gear.force((state) => {
      state.instances = state.instances.filter(({ id }) => id !== instance.id);
    });
    this.#exits.delete(instance.id);
  }

  /** A stop goes on whatever its hooks do: otherwise one bad deployment could never be replaced. */
  async #stopHooks(
    instance: Instance,
    run: (cartridge: string | undefined, place: Workplace) => Promise<void>,
  ): Promise<void> {
    try {
      const release = new Release(this.#gear, instance.deployment, instance.env);
      if (!release.isMain(instance.slot)) return;
      await this.#withHookPlace(release, instance.address, (place) =>
        run(release.cartridge.openShiftName, {
          ...place,
          timeoutSeconds: Math.min(place.timeoutSeconds, STOP_HOOK_SECONDS),
        }),
      );
    } catch (error) {
      this.#notify(`${firstLineOf(error)} The stop goes on.`);
    }
  }

  #notify(text: string): void {
    this.#logs.note(this.#gear.paths, text);
    this.audience?.({ type: 'notice', text });
  }

  async #withHookPlace(
    release: Release,
    address: Address,
    run: (place: Workplace) => Promise<void>,
  ): Promise<void> {
    const logged = asLines((line) => this.#logs.note(this.#gear.paths, line, `${shortId(release.id)} hook`));
    const report: Report = (event) => {
      logged.report(event);
      this.audience?.(event);
    };
    await run(release.hookPlace(report, address)).finally(() => logged.end());
  }
}
