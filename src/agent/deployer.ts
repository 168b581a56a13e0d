import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { ArtifactRequest, BuildRequest, Source } from '../api/operations.ts';
import { openDownload, parseUrl, publicName } from '../artifact/download.ts';
import { EVERY_ADDRESS } from '../artifact/guarded-request.ts';
import type { Limits } from '../artifact/limits.ts';
import { receive, type Transfer } from '../artifact/receive.ts';
import { type Artifact, prepareArtifact } from '../artifact/stage.ts';
import type { Job } from '../base/progress.ts';
import type { Turns } from '../base/turns.ts';
import { type BuildOrder, build } from '../build/build.ts';
import type { DependencyCache } from '../build/dependency-cache.ts';
import { Repository } from '../build/repository.ts';
import type { Gear } from '../gear/gear.ts';
import { requireType } from '../gear/settings.ts';
import type { Room } from './room.ts';

/** The operator's rules for artifacts. */
export interface ArtifactRules extends Limits {
  allowUrlRange: string[];
  transferTimeout: number;
}

/** Makes deployments, from commits and from artifacts. */
export class Deployer {
  readonly #gear: Gear;
  readonly #cache: DependencyCache;
  readonly #room: Room;
  readonly #turns: Turns;
  readonly #rules: ArtifactRules;

  constructor(gear: Gear, cache: DependencyCache, room: Room, turns: Turns, rules: ArtifactRules) {
    this.#gear = gear;
    this.#cache = cache;
    this.#room = room;
    this.#turns = turns;
    this.#rules = rules;
  }

  /** Makes a deployment in the app's turn, and gives its id to `then` in the same turn. */
  make<T>(source: Source, client: Job, then: (id: string, job: Job) => Promise<T>): Promise<T> {
    if (source.kind === 'artifact') return this.#receiveAndMake(source, client, then);
    return this.#turns.take('deploys', client, async (job) =>
      then(await this.build(await this.#buildOrder(source), job), job),
    );
  }

  /** The caller has the turn. */
  build(order: BuildOrder, job: Job): Promise<string> {
    return this.#room.stage(job, (staging) => build(this.#gear, this.#cache, order, staging));
  }

  fromFile<T>(artifact: Artifact, client: Job, then: (id: string, job: Job) => Promise<T>): Promise<T> {
    return this.#turns.take('deploys', client, async (job) => {
      requireType(this.#gear.state, 'binary');
      return then(
        await this.#room.stage(job, (staging) => prepareArtifact(this.#gear, artifact, this.#rules, staging)),
        job,
      );
    });
  }

  /** An artifact arrives before its turn, so a slow sender holds up no one. */
  async #receiveAndMake<T>(
    request: ArtifactRequest,
    client: Job,
    then: (id: string, job: Job) => Promise<T>,
  ): Promise<T> {
    requireType(this.#gear.state, 'binary');
    const activeAtStart = this.#gear.state.active;
    const { from, sha256 } = request;
    const path = join(this.#gear.paths.incoming, randomUUID());
    const name = 'url' in from ? publicName(parseUrl(from.url)) : from.name;
    try {
      await this.#turns.ahead(client, async ({ report, signal }) => {
        report({ type: 'step', text: `${'url' in from ? 'Downloading' : 'Receiving'} ${name}` });
        const transfer = await this.#open(request, signal);
        const intake = {
          limits: this.#rules,
          sha256,
          patienceMs: this.#rules.transferTimeout * 1000,
          withRoom: <R>(write: () => Promise<R>) => this.#room.retrying(report, write),
        };
        await receive(transfer, path, intake, { report, signal }).finally(
          () => 'url' in from && transfer.body.destroy(),
        );
      });
      return await this.fromFile(
        { path, name, hot: request.hot, clean: request.clean },
        client,
        async (id, job) => {
          await rm(path);
          if (this.#gear.state.active !== activeAtStart) {
            job.report({
              type: 'notice',
              text: 'Another deployment went live while this one was on its way.',
            });
          }
          return then(id, job);
        },
      );
    } finally {
      await rm(path, { force: true });
    }
  }

  async #open({ from, sha256 }: ArtifactRequest, signal: AbortSignal): Promise<Transfer> {
    if (!('url' in from)) return from;
    const allowed = from.byOperator ? EVERY_ADDRESS : this.#rules.allowUrlRange;
    return openDownload(
      parseUrl(from.url),
      { allowed, patienceMs: this.#rules.transferTimeout * 1000, checksummed: sha256 !== undefined },
      signal,
    );
  }

  async #buildOrder({ ref, clean, hot }: BuildRequest): Promise<BuildOrder> {
    requireType(this.#gear.state, 'git');
    const name = ref ?? (this.#gear.state.settings.deployment_branch || 'main');
    return { ref: name, commit: await new Repository(this.#gear.paths.git).commitOf(name), clean, hot };
  }
}
