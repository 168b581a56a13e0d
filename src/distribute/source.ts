import { Release } from '../activate/release.ts';
import { isInside } from '../base/files.ts';
import type { Job } from '../base/progress.ts';
import { quoted } from '../base/text.ts';
import { walk } from '../content/manifest.ts';
import { FileStore } from '../content/store.ts';
import type { Gear } from '../gear/gear.ts';
import type { Facts } from '../gear/record.ts';
import { manifestOf } from '../prepare/verify.ts';

/** Readies a deployment that was made on this gear for being sent to others, and says what a rollout must know of it. */
export async function becomeSource(gear: Gear, id: string, { report, signal }: Job): Promise<Facts> {
  const { paths, record, program } = new Release(gear, id, gear.state.env);
  const tree = manifestOf(paths, id);
  await new FileStore(gear.paths.store).keep(tree, paths.root, signal);
  for (const [path, entry] of walk(tree, '')) {
    if (entry.type !== 'link' || !entry.target.startsWith('/') || !isInside(gear.paths.home, entry.target))
      continue;
    const text = `${quoted(path.slice(1))} is a link into this gear's home, and stays so on the other gears. Use shared_paths, or make it in the deploy hook.`;
    report({ type: 'notice', text });
    break;
  }
  const { dir, cartridge, ref, commit, created_at, slots, hot } = record;
  return {
    id,
    dir,
    cartridge,
    ref,
    commit,
    created_at,
    slots,
    hot,
    strategy: program.cartridge.defaultStrategy,
    exclusive: program.config.exclusive_data,
    has_release: program.release !== undefined,
    ...(record.assets && { has_assets: true }),
  };
}
