import type { Report } from '../base/progress.ts';
import { quoted } from '../base/text.ts';
import { shortId } from '../content/manifest.ts';
import { expandBraces } from '../gear/globs.ts';
import { heldBy, type Ledger, type Listed, liveCanary } from '../gear/ledger.ts';
import { type PushPlan, skipped } from './push-plan.ts';
import type { Repository } from './repository.ts';

/** git knows this tree in every repository. */
const EMPTY_TREE = '4b825dc642cb6eb9a060e54bf8d69288fbee4904';

/** Turns the deploy of a push into a skip, if the push changes none of the app's watch_paths. */
export async function applyWatchPaths(
  plan: PushPlan,
  ledger: Ledger,
  repository: Repository,
  report: Report,
): Promise<PushPlan> {
  const { branch, outcome } = plan;
  const globs = ledger.settings.watch_paths;
  if (globs.length === 0 || !('deploy' in outcome)) return plan;
  const commit = outcome.deploy;
  for (const glob of globs) {
    if ((await changedFiles(repository, EMPTY_TREE, commit, glob)).length > 0) continue;
    const text = `${quoted(glob)} in watch_paths matches no file of this commit. Globs start from the top of the repository, and only ** crosses folders, as in apps/web/** or **/*.md.`;
    report({ type: 'notice', text });
  }

  const base = baseline(ledger, branch);
  if (!base?.commit || !(await repository.has(base.commit))) return plan;
  if (await changesAny(repository, base.commit, commit, globs)) return plan;
  const state =
    base.id === ledger.active ? 'is live' : base.served === null ? 'is built already' : 'was rolled back';
  return skipped(
    branch,
    `no file in watch_paths (${globs.join(', ')}) has changed since commit ${shortId(base.commit)}, which ${state}. To deploy all the same: gear deploy -a ${ledger.app} ${branch}`,
  );
}

/**
 * The deployment that a push is compared with. It is the active one, so that no skipped or failed push is forgotten.
 * But where the branch's latest build was rolled back or is held back, a push for another app must not put it live.
 */
function baseline(ledger: Ledger, branch: string): Listed | undefined {
  const active = ledger.deployments.find(({ id }) => id === ledger.active);
  const [latest] = ledger.deployments.toSorted((a, b) => b.built - a.built);
  if (!active || latest?.ref !== branch || latest.error !== null) return active;
  const isSetAside = latest.served !== null || heldBy(ledger) || liveCanary(ledger)?.deployment === latest.id;
  return isSetAside ? latest : active;
}

/** The last glob that matches a file decides. A list that begins with a negation starts from every file. */
async function changesAny(
  repository: Repository,
  from: string,
  to: string,
  globs: string[],
): Promise<boolean> {
  const watched = new Set<string>();
  for (const glob of globs[0]?.startsWith('!') ? ['**', ...globs] : globs) {
    for (const file of await changedFiles(repository, from, to, glob))
      if (glob.startsWith('!')) watched.delete(file);
      else watched.add(file);
  }
  return watched.size > 0;
}

/** A glob also matches all that is below the folders that it matches. A renamed file counts under both its names. */
async function changedFiles(
  repository: Repository,
  from: string,
  to: string,
  glob: string,
): Promise<string[]> {
  const pathspecs = expandBraces(glob.replace(/^!/, '')).flatMap((each) => [each, `${each}/**`]);
  const compare = ['diff-tree', '-r', '-z', '--name-only', '--no-renames', from, to];
  const names = await repository.git([...compare, '--', ...pathspecs.map((each) => `:(glob)${each}`)]);
  return names.split('\0').filter(Boolean);
}
