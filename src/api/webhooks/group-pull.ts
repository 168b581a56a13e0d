import { GearError, hasCode } from '../../base/errors.ts';
import type { Job } from '../../base/progress.ts';
import { sleep } from '../../base/time.ts';
import { Repository } from '../../build/repository.ts';
import { shortId } from '../../content/manifest.ts';
import { requireType } from '../../gear/settings.ts';
import { deployCommit } from '../groups/commit.ts';
import { reportDelivered } from '../groups/delivered.ts';
import type { Groups } from '../groups/groups.ts';
import type { AppOperations } from '../operations.ts';
import { deployedText } from '../outcome-text.ts';
import type { Desk, Outcome } from './deliveries.ts';
import { fetchTip, type UpstreamAccess } from './fetch.ts';
import { cutShortInRelease } from './pull.ts';
import type { Delivery } from './stored.ts';
import type { Errand } from './triage.ts';

const MOST_REQUESTS = 1000;
/** A request's ref may follow its delivery by some seconds. */
const LAG_PAUSES_MS = [500, 1500, 4000, 9000];

/**
 * The work on a delivery for a group. For a branch or a tag the upstream is asked, so the order of deliveries decides
 * nothing. A request's ref outlives it, so there the sender's times do.
 */
export class GroupPull {
  readonly #groups: Groups;
  readonly #app: AppOperations;
  readonly #delivery: Delivery;
  readonly #source: UpstreamAccess;

  constructor(groups: Groups, app: AppOperations, delivery: Delivery, source: UpstreamAccess) {
    this.#groups = groups;
    this.#app = app;
    this.#delivery = delivery;
    this.#source = source;
  }

  async run(errand: Errand, desk: Desk, client: Job): Promise<Outcome> {
    const [groups, app, { request }] = [this.#groups, this.#app, this.#delivery];
    const { stream, ends } = errand;
    requireType({ app: app.name, settings: app.settings }, 'git');
    groups.requireKeeper(app);
    if (request && !(await this.#isLatest(stream.name, request)))
      return { status: 'ignored', reason: `A later event of ${stream.name} has come before it.` };
    const repository = new Repository(await app.repository(true));
    await app.makeRoom(3 << 20, client.report);
    const tip = request && ends ? undefined : await this.#tip(repository, client);
    if (tip === undefined && !ends)
      return { status: 'ignored', reason: `The upstream has no ${this.#delivery.ref} any more.` };
    return groups.lines.take(app, stream, client, async (job): Promise<Outcome> => {
      if (tip !== undefined) return this.#deploy(errand, repository, tip, desk, job);
      return (await groups.remove(app, stream, this.#caller))
        ? { status: 'removed', reason: `The preview of ${stream.name} is gone.` }
        : { status: 'ignored', reason: `${stream.name} has no preview.` };
    });
  }

  get #caller(): { who: string } {
    return { who: `webhook ${this.#delivery.webhook}` };
  }

  async #deploy(
    { stream, version }: Errand,
    repository: Repository,
    commit: string,
    desk: Desk,
    job: Job,
  ): Promise<Outcome> {
    const { ref, request, begun } = this.#delivery;
    const had = this.#groups.register.find(this.#app, stream);
    if (had?.member.commit === commit && had.member.version === (version ?? null))
      return { status: 'ignored', reason: `${had.app.name} has had ${shortId(commit)} already.` };
    if (begun !== null && had?.app.releaseInDoubt(commit)) throw cutShortInRelease();
    await desk.begin(commit, had?.app.ledger.sequence ?? 0);
    const tag = version && ref ? { name: ref.replace('refs/tags/', '') } : undefined;
    const put = (group: AppOperations, its: Job) => deployCommit(repository, commit, tag, group, its);
    const order = { stream, caller: this.#caller, commit, version, fork: request?.fork, put };
    const done = await this.#groups.deploy(this.#app, order, job);
    reportDelivered(done, job);
    if (done.reason) return { status: 'ignored', reason: done.reason };
    if (!done.deployment) {
      const isAutomatic = this.#groups.register.find(this.#app, stream)?.app.settings.auto_deploy;
      const why = isAutomatic ? 'has no change in its watch_paths' : 'has auto_deploy off';
      return { status: 'fetched', reason: `${done.app} ${why}.` };
    }
    if (done.deployment.waiting)
      return { status: 'fetched', deployment: done.deployment.id, reason: deployedText(done.deployment) };
    return { status: 'deployed', deployment: done.deployment.id, reason: `${done.app} is at ${done.url}` };
  }

  /** Times are in whole seconds. Within one, only a reopening undoes a closing. */
  #isLatest(name: string, { at, change }: NonNullable<Delivery['request']>): Promise<boolean> {
    return this.#groups.register.changeParent(this.#app, (parent) => {
      const known = parent.requests.find((each) => each.name === name);
      if (known && (at < known.at || (at === known.at && !known.open && change === 'updated'))) return false;
      const others = parent.requests.filter((each) => each !== known);
      parent.requests = [...others, { name, at, open: change !== 'closed' }].slice(-MOST_REQUESTS);
      return true;
    });
  }

  /** Undefined if the upstream has no such branch or tag. */
  async #tip(repository: Repository, job: Job): Promise<string | undefined> {
    const { ref, after, request } = this.#delivery;
    if (ref === null) throw new Error('A delivery without a ref was queued.');
    const fetch = (): Promise<string | undefined> =>
      fetchTip(repository, this.#source, ref, this.#app.settings.hook_timeout, job).catch(
        (error: unknown) => {
          if (hasCode(error, 'git_failed') && /couldn't find remote ref/i.test(String(error)))
            return undefined;
          throw error;
        },
      );
    let tip = await fetch();
    if (!request) return tip;
    for (const pause of LAG_PAUSES_MS) {
      if (tip && (after === null || tip === after)) return tip;
      await sleep(pause, job.signal);
      tip = await fetch();
    }
    if (tip) return tip;
    throw new GearError(
      'ref_not_found',
      `The upstream has no ${ref}.`,
      "Check that the webhook's upstream is the repository that the request was made to.",
    );
  }
}
