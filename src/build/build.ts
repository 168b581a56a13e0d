import { allEnded } from '../base/jobs.ts';
import type { BuildSite } from '../cartridges/cartridge.ts';
import { shortId } from '../content/manifest.ts';
import type { Gear } from '../gear/gear.ts';
import { runHook } from '../hooks/run.ts';
import { prepare } from '../prepare/prepare.ts';
import { inStaging, inspectStaged, type Job, type Staged } from '../prepare/staging.ts';
import { type DependencyCache, dependencyKey } from './dependency-cache.ts';
import { exportCommit } from './export.ts';
import { Repository } from './repository.ts';

export interface BuildOrder {
  ref: string;
  commit: string;
  clean: boolean;
}

/** Builds a commit and prepares the result as a deployment. Returns its id. Nothing that runs is touched. */
export function build(
  gear: Gear,
  cache: DependencyCache,
  { ref, commit, clean }: BuildOrder,
  job: Job,
): Promise<string> {
  return inStaging(gear, async () => {
    const repository = new Repository(gear.paths.git);
    job.report({ type: 'step', text: `Building ${gear.state.app} from ${ref} (commit ${shortId(commit)})` });
    await allEnded([
      exportCommit(repository, commit, gear.paths.staging.repo, job.signal),
      repository.pin(commit),
    ]);

    const staged = inspectStaged(gear, job);
    const site = siteFor(gear, cache, staged, clean, job);
    await staged.cartridge?.preBuild?.(site);
    await runHook('pre_build', staged.place);
    await staged.cartridge?.build?.(site);
    await runHook('build', staged.place);
    return prepare(gear, staged, { ref, commit });
  });
}

function siteFor(
  gear: Gear,
  cache: DependencyCache,
  staged: Staged,
  clean: boolean,
  { report, signal }: Job,
): BuildSite {
  return {
    paths: gear.paths.staging,
    tools: gear.paths.tools,
    place: staged.place,
    async dependencies(inputs, install) {
      const key = dependencyKey(staged.cartridge?.name ?? '', inputs);
      const sharing = staged.writable ? 'copied' : 'linked';
      const restored = clean ? undefined : await cache.restore(key, sharing, signal);
      if (restored) report({ type: 'step', text: 'Dependencies are unchanged; reusing them' });
      staged.known = restored ?? (await cache.record(key, sharing, install, signal));
    },
  };
}
