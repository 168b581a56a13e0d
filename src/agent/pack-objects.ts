import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ifExists } from '../base/files.ts';
import type { Repository } from '../build/repository.ts';
import { diskUsage, freeSpace } from '../content/disk.ts';

const MOST_LOOSE = 100;

/**
 * A small push leaves each object in a file, which takes a whole block, and git lets 6,700 of those gather. This moves
 * them into a pack. Unlike `git gc` it locks no ref and drops nothing, so a push may go on beside it. git joins the
 * packs once there are 50.
 */
export async function packObjects(repository: Repository): Promise<void> {
  const objects = join(repository.path, 'objects');
  const prefixes = readdirSync(objects).filter((name) => /^[0-9a-f]{2}$/.test(name));
  const loose = prefixes
    .flatMap((prefix) =>
      (ifExists(() => readdirSync(join(objects, prefix))) ?? []).map((rest) => prefix + rest),
    )
    .filter((id) => /^[0-9a-f]+$/.test(id));
  if (loose.length <= MOST_LOOSE) return;
  // A pack that does not fit would be left behind half written.
  const needed = await diskUsage(prefixes.map((prefix) => join(objects, prefix)));
  if (freeSpace(objects).bytes < 4 * needed) return;
  await repository.git(
    ['pack-objects', '--quiet', '--threads=1', join(objects, 'pack', 'pack')],
    `${loose.join('\n')}\n`,
  );
  await repository.git(['prune-packed', '--quiet']);
}
