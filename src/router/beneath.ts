import { constants, promises as fs, type Stats } from 'node:fs';
import { resolve } from 'node:path';

// The router may be root, and an app may change its own files at any moment. So the kernel follows no link here: each
// name is opened from the descriptor of its parent, as in base/pin.ts, but without blocking.

/** Opens a place, and not the file: no pipe or device notices. */
const O_PATH = 0o10000000;
const MOST_LINKS = 8;

export interface OpenFile {
  handle: fs.FileHandle;
  stats: Stats;
}

/** Opens a plain file in `dir` of `repo`. A link is taken only if it stays in `dir`, and leads to no hidden name. */
export async function openBeneath(repo: string, dir: string, names: string[]): Promise<OpenFile | undefined> {
  const top = resolve(repo, dir);
  let path = resolve(top, names.join('/'));
  for (let links = 0; links <= MOST_LINKS; links++) {
    if (!`${path}/`.startsWith(`${top}/`) || path.includes('/.', top.length)) break;
    // What has been pruned or swapped meanwhile, or cannot be read, is not there.
    const found = await descend(repo, `${dir}${path.slice(top.length)}`.split('/')).catch(() => undefined);
    if (typeof found !== 'string') return found;
    path = found;
  }
  return undefined;
}

/** At a link, returns the path by way of it. */
async function descend(repo: string, names: string[]): Promise<OpenFile | string | undefined> {
  let held = await hold(repo);
  try {
    let stats: Stats | undefined;
    for (const [index, name] of names.entries()) {
      const parent = held;
      const entry = `${pathOf(parent)}/${name}`;
      held = await hold(entry);
      try {
        stats = await held.stat();
        if (stats.isSymbolicLink())
          return resolve(repo, ...names.slice(0, index), await fs.readlink(entry), ...names.slice(index + 1));
      } finally {
        await parent.close();
      }
    }
    if (!stats?.isFile()) return undefined;
    // Without O_NONBLOCK, the file's owner could hold up a thread for 45 s with a lease (fcntl(2)).
    return { handle: await fs.open(pathOf(held), constants.O_RDONLY | constants.O_NONBLOCK), stats };
  } finally {
    await held.close();
  }
}

function hold(path: string): Promise<fs.FileHandle> {
  return fs.open(path, O_PATH | constants.O_NOFOLLOW);
}

function pathOf({ fd }: fs.FileHandle): string {
  return `/proc/self/fd/${fd}`;
}
