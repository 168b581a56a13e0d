import type { Job } from '../../base/progress.ts';
import { checkedUpdates } from '../../build/push-check.ts';
import { withoutSkipNotice } from '../../build/push-plan.ts';
import { type RefUpdate, Repository } from '../../build/repository.ts';
import { requireType } from '../../gear/settings.ts';
import type { AppOperations } from '../operations.ts';
import { deployCommit } from './commit.ts';
import { reportDelivered } from './delivered.ts';
import type { Caller, Groups } from './groups.ts';
import { isSameStream, type Stream } from './stored.ts';
import { branchStream, highestFirst, previewsOf, releaseOfTag, whyUnwanted } from './streams.ts';

/** A ref of a push that concerns a group. */
interface Step {
  update: RefUpdate;
  stream: Stream;
  version?: string;
}

/** Gives refs to the app itself, which deploys its own branch and moves them. `grouped`: a group has had its part. */
type Take = (updates: RefUpdate[], job: Job, grouped?: boolean) => Promise<void>;

/** One push to an app, shared out between the app and its groups. */
export class GroupPush {
  readonly #groups: Groups;
  readonly #app: AppOperations;
  readonly #caller: Caller;
  readonly #take: Take;

  constructor(groups: Groups, app: AppOperations, caller: Caller, take: Take) {
    this.#groups = groups;
    this.#app = app;
    this.#caller = caller;
    this.#take = take;
  }

  /**
   * The app's own part comes first, and throws if it fails. After it each group's ref stands or falls alone, so a
   * broken branch holds up no release. Returns the refs that fell, with their errors.
   */
  async run(updates: RefUpdate[], atomic: boolean, job: Job): Promise<Map<string, unknown>> {
    const { steps, notices } = await this.#plan(updates);
    const refused = new Map<string, unknown>();
    const rest = updates.filter((update) => steps.every((step) => step.update !== update));
    if (atomic && steps.length > 0) await this.#together(oneForEach(steps), updates, job);
    else {
      if (rest.length > 0) await this.#take(rest, steps.length > 0 ? withoutSkipNotice(job) : job);
      for (const step of steps)
        await this.#together([step], [step.update], job).catch((error: unknown) =>
          refused.set(step.update.ref, error),
        );
    }
    for (const text of notices) job.report({ type: 'notice', text });
    return refused;
  }

  /** Deletions come first, since they make room, and then the highest versions, which spare the others a build. */
  async #plan(updates: RefUpdate[]): Promise<{ steps: Step[]; notices: Set<string> }> {
    const { name, settings } = this.#app;
    const { register } = this.#groups;
    const [branches, notices] = [[] as Step[], new Set<string>()];
    const tags: Required<Step>[] = [];
    for (const update of register.placeOf(name) ? [] : updates) {
      const stream = branchStream(update.ref, settings);
      const deletesOne = stream && update.to === null && register.find(this.#app, stream);
      if (stream && (previewsOf(settings, 'branches') || deletesOne)) branches.push({ update, stream });
      else if (stream && update.to !== null) {
        const wider = settings.previews === 'off' ? 'branches' : 'all';
        notices.add(
          `To give each branch a preview with its own URL: gear config -a ${name} previews ${wider}`,
        );
      }
      const release = update.to === null ? undefined : await releaseOfTag(update.ref, settings);
      if (release?.unwanted) notices.add(whyUnwanted(name, release));
      else if (release) tags.push({ update, ...release });
    }
    if (tags.length > 1) {
      const order = await highestFirst();
      tags.sort((a, b) => order(a.version, b.version));
    }
    branches.sort((a, b) => Number(a.update.to !== null) - Number(b.update.to !== null));
    return { steps: [...branches, ...tags], notices };
  }

  /** Does each step inside the one before it, and moves all the refs inside the last. */
  async #together([step, ...later]: Step[], updates: RefUpdate[], client: Job): Promise<void> {
    if (!step) return this.#take(updates, withoutSkipNotice(client), true);
    const [groups, app, caller] = [this.#groups, this.#app, this.#caller];
    const { update, stream, version } = step;
    requireType({ app: app.name, settings: app.settings }, 'git');
    groups.requireKeeper(app);
    await groups.lines.take(app, stream, client, async (job) => {
      const repository = new Repository(await app.repository(false));
      await checkedUpdates(repository, updates);
      const then = (): Promise<void> => this.#together(later, updates, job);
      if (update.to === null) {
        if (await groups.remove(app, stream, caller, then))
          job.report({ type: 'step', text: `Removed the preview of ${stream.name}` });
        return;
      }
      const commit = await repository.commitOf(update.to);
      const tag = version ? { name: update.ref.replace('refs/tags/', '') } : undefined;
      const put = (group: AppOperations, its: Job) => deployCommit(repository, commit, tag, group, its);
      reportDelivered(await groups.deploy(app, { stream, caller, commit, version, put }, job, then), job);
    });
  }
}

/** Turns that are held together are taken once each, and by every push in the same order. */
function oneForEach(steps: Step[]): Step[] {
  const key = ({ stream }: Step): string => `${stream.kind} ${stream.name}`;
  return steps
    .filter((step) => steps.find(({ stream }) => isSameStream(stream, step.stream)) === step)
    .sort((a, b) => (key(a) < key(b) ? -1 : 1));
}
