import { GearError } from '../base/errors.ts';
import type { RefUpdate, Repository } from './repository.ts';

/**
 * Finds out before a deploy that the refs can be moved after it. A push that waited behind another goes ahead if
 * it contains that one, and is refused if it would undo it.
 */
export async function checkedUpdates(repository: Repository, updates: RefUpdate[]): Promise<RefUpdate[]> {
  if (updates.every(({ ref, from }) => repository.isPlainlyAt(ref, from))) return updates;
  try {
    await repository.updateRefs(updates, 'abort');
    return updates;
  } catch {
    const refs = await repository.refs();
    const rebased = updates.map((update) => ({ ...update, from: refs.get(update.ref) ?? null }));
    for (const [index, { ref, from, to }] of rebased.entries()) {
      if (from === updates[index]?.from || from === null || from === to) continue;
      if (to && ref.startsWith('refs/heads/') && (await repository.isAncestor(from, to))) continue;
      throw new GearError(
        'ref_moved',
        `Another push moved ${ref} while this one waited.`,
        'Fetch, merge or rebase, and push again.',
      );
    }
    await repository.updateRefs(rebased, 'abort');
    return rebased;
  }
}
