import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { routeName } from '../activate/route.ts';
import type { DeploymentView } from '../api/views.ts';
import type { BuiltInBalancer } from '../balancer/built-in.ts';
import { syncDirectory } from '../base/files.ts';
import type { HomePaths } from '../base/home.ts';
import { logFailure } from '../base/log.ts';
import type { Job } from '../base/progress.ts';
import { Queue } from '../base/queue.ts';
import { Repository } from '../build/repository.ts';
import { sweepRuntimes } from '../cartridges/runtimes.ts';
import { removeUnusedRuntimes, storeOf } from '../cartridges/toolchain/store.ts';
import { discard, emptyTrash, flushFileSystem } from '../content/disk.ts';
import { Gear, layOutGear } from '../gear/gear.ts';
import { gearPaths } from '../gear/paths.ts';
import type { Facts } from '../gear/record.ts';
import { rescueIntoData } from '../gear/rescue.ts';
import { holdsFiles } from '../gear/shared-paths.ts';
import type { GearState } from '../gear/state.ts';
import type { Isolation } from '../isolation/isolation.ts';
import type { LogKeeper } from '../supervise/log-keeper.ts';
import { App, type AppOptions } from './app.ts';

type Options = Omit<AppOptions, 'inbox' | 'rollOut'> & {
  isolation: Isolation | undefined;
  rollOut(gear: GearState, facts: Facts, job: Job): Promise<DeploymentView>;
};

/** Makes, opens and removes the gears of a host. */
export class GearHomes {
  readonly #home: HomePaths;
  readonly #options: Options;
  readonly #balancer: BuiltInBalancer;
  readonly #logs: LogKeeper;
  readonly #emptying = new Queue();

  constructor(home: HomePaths, options: Options, balancer: BuiltInBalancer, logs: LogKeeper) {
    this.#home = home;
    this.#options = options;
    this.#balancer = balancer;
    this.#logs = logs;
  }

  async create(state: GearState): Promise<App> {
    // Laid out where a crash leaves nothing that would need a decision.
    const draft = gearPaths(join(this.#home.drafts, state.id), state.app);
    const home = join(this.#home.gears, `${state.app}-${state.id}`);
    try {
      if (this.#options.isolation) await mkdir(draft.home, { recursive: true, mode: 0o700 });
      await layOutGear(draft, state);
      await new Repository(draft.git).create();
      if (state.settings.deployment_branch)
        await new Repository(draft.git).setDefaultBranch(state.settings.deployment_branch);
      await flushFileSystem(draft.home);
      await rename(draft.home, home);
    } finally {
      await rm(draft.home, { recursive: true, force: true });
    }
    await syncDirectory(this.#home.gears);
    const gear = new Gear(home);
    try {
      await this.#options.isolation?.admit(gear);
      await this.#options.isolation?.moveIn(gear);
    } catch (error) {
      discard(home, this.#home.trash);
      await this.#dismiss(gear);
      throw error;
    }
    return this.open(gear);
  }

  async open(gear: Gear): Promise<App> {
    const rollOut: AppOptions['rollOut'] = (facts, job) => this.#options.rollOut(gear.state, facts, job);
    const app = new App(
      gear,
      { ...this.#options, inbox: this.#inboxOf(gear.state), rollOut },
      this.#balancer,
      this.#logs,
    );
    await this.#options.isolation?.moveIn(gear, () => app.vacate());
    await app.open();
    return app;
  }

  /** Stops a gear and deletes it. With `keepData`, returns where its data directory is now, if there was any. */
  async remove(app: App, keepData: boolean): Promise<string | null> {
    await app.retire();
    await sweepRuntimes(app.gear, 'everything');
    const { paths, state } = app.gear;
    if (keepData) await rescueIntoData(paths);
    const kept = keepData && holdsFiles(paths.data) ? join(this.#home.retired, basename(paths.home)) : null;
    if (kept) {
      await mkdir(this.#home.retired, { recursive: true, mode: 0o700 });
      await rename(paths.data, kept);
      await syncDirectory(this.#home.retired);
    }
    // The inbox first: a later app of this name would deploy what is in it.
    await rm(this.#inboxOf(state), { recursive: true, force: true });
    discard(paths.home, this.#home.trash);
    await this.#balancer.remove(routeName(state));
    await this.#dismiss(app.gear);
    await this.#emptying.run(() => emptyTrash(this.#home.trash));
    await removeUnusedRuntimes(storeOf(paths)).catch(logFailure('Removing unused runtimes'));
    return kept;
  }

  /** What fails here, the next agent does. */
  async #dismiss(gear: Gear): Promise<void> {
    await this.#options.isolation?.dismiss(gear).catch(logFailure(`Removing the user of ${gear.state.app}`));
  }

  #inboxOf(state: GearState): string {
    return this.#home.inbox(routeName(state).replace('/', '.'));
  }
}
