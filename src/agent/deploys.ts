import { deploymentView } from '../api/deployment-views.ts';
import type { Source } from '../api/operations.ts';
import type { DeploymentView } from '../api/views.ts';
import type { Artifact } from '../artifact/stage.ts';
import { logFailure } from '../base/log.ts';
import type { Job } from '../base/progress.ts';
import type { Turns } from '../base/turns.ts';
import type { RefUpdate } from '../build/repository.ts';
import type { Gear } from '../gear/gear.ts';
import type { RolloutFlags } from '../rollout/opening.ts';
import type { Activations } from './activations.ts';
import type { Deployer } from './deployer.ts';
import type { Housekeeping } from './housekeeping.ts';
import { checkFlags } from './only-gear.ts';
import { receivePush } from './push.ts';
import type { Room } from './room.ts';

/** The commands that give an app of one gear a new deployment. All but `prepare` then activate it. */
export class Deploys {
  readonly #gear: Gear;
  readonly #deployer: Deployer;
  readonly #activations: Activations;
  readonly #turns: Turns;
  readonly #housekeeping: Housekeeping;
  readonly #room: Room;

  constructor(
    gear: Gear,
    deployer: Deployer,
    activations: Activations,
    turns: Turns,
    housekeeping: Housekeeping,
    room: Room,
  ) {
    this.#gear = gear;
    this.#deployer = deployer;
    this.#activations = activations;
    this.#turns = turns;
    this.#housekeeping = housekeeping;
    this.#room = room;
  }

  push(updates: RefUpdate[], flags: RolloutFlags, client: Job): Promise<DeploymentView | undefined> {
    checkFlags(this.#gear.state, flags);
    return this.#turns.take('deploys', client, (job) =>
      receivePush(
        this.#gear,
        updates,
        async (order) => this.#goLive(await this.#deployer.build(order, job), job),
        job.report,
      ),
    );
  }

  deploy(source: Source, flags: RolloutFlags, client: Job): Promise<DeploymentView> {
    checkFlags(this.#gear.state, flags);
    return this.#deployer.make(source, client, this.#goLive);
  }

  prepare(source: Source, client: Job): Promise<DeploymentView> {
    return this.#deployer.make(source, client, (id, job) =>
      this.#thenTidy(id, job, () => deploymentView(this.#gear.state, id)),
    );
  }

  fromFile(artifact: Artifact, client: Job): Promise<DeploymentView> {
    return this.#deployer.fromFile(artifact, client, this.#goLive);
  }

  readonly #goLive = (id: string, job: Job): Promise<DeploymentView> =>
    this.#thenTidy(id, job, () => this.#activations.activate(id, {}, job, 'deploy'));

  /** Does something with a new deployment, and if that works, removes what it has pushed out. */
  #thenTidy<T>(id: string, { report }: Job, work: () => T | Promise<T>): Promise<T> {
    return this.#housekeeping.using(id, async () => {
      const result = await work();
      await this.#housekeeping
        .prune()
        .then(() => this.#room.keepToQuota(report))
        .catch(logFailure(`Pruning ${this.#gear.state.app}`));
      return result;
    });
  }
}
