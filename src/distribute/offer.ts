import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { GearError } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { closeSync, lstatSync, openSync, readSync } from '../base/guarded-fs.ts';
import { quoted } from '../base/text.ts';
import { pacer } from '../base/time.ts';
import { cartridgeNamed } from '../cartridges/index.ts';
import { namedRuntimes } from '../cartridges/toolchain/record.ts';
import { dependencyRoots } from '../content/dependencies.ts';
import { type DirectoryEntry, type FileEntry, shortId } from '../content/manifest.ts';
import { FileStore } from '../content/store.ts';
import type { Gear } from '../gear/gear.ts';
import type { Deployment } from '../gear/state.ts';
import { manifestOf } from '../prepare/verify.ts';
import { brokenOff, Conversation, type Listing, wishSchema } from './conversation.ts';
import { directoriesOf } from './directories.ts';
import { agentTooOld, needOfPlans } from './earlier-agents.ts';
import { findNativeFile, thisPlatform } from './platform.ts';
import { shapeOf } from './shape.ts';

const PIECE_BYTES = 256 << 10;

/** Sends another gear what it asks for of a deployment. Files come from the store, where no hook has patched them. */
export async function offer(
  gear: Gear,
  deployment: Deployment,
  stream: Duplex,
  compress: boolean,
  signal: AbortSignal,
): Promise<void> {
  const { id, dir, cartridge, ref, commit, slots, assets, hot, writable, created_at } = deployment;
  const paths = gear.paths.deployment(dir);
  const tree = manifestOf(paths, id);
  const store = new FileStore(gear.paths.store);
  const sourceOf = (path: string, file: FileEntry): string =>
    store.pathIfStored(file) ?? join(paths.root, path);
  const directories = directoriesOf(tree);
  const files = new Map<string, [string, FileEntry]>();
  for (const [parent, { entries }] of directories)
    for (const entry of entries) if (entry.type === 'file') files.set(entry.sha256, [parent, entry]);

  const talk = new Conversation(stream, signal, { compress });
  await talk.say({
    facts: { cartridge, ref, commit, slots, assets, hot, writable },
    created_at,
    platform: thisPlatform(),
    names_node: namedRuntimes(paths).some(({ tool, hosts }) => tool === 'node' && !hosts),
    private: privateFiles(paths.root, tree),
    // A runtime knows for itself what it can run, and needs none of the host's libraries.
    native: cartridgeNamed(cartridge).runtime ? null : await findNativeFile(directories, sourceOf, signal),
  });
  const pace = pacer(signal);
  for (let wish = await talk.hear(wishSchema); wish; wish = await talk.hear(wishSchema)) {
    if ('directories' in wish) {
      // Every transfer begins with the listing of the top.
      const need = !wish.plans && wish.directories.includes('') && needOfPlans(gear, deployment);
      if (need) throw agentTooOld(id, need);
      await talk.say(wish.directories.map((path) => listingOf(known(directories, path))));
      continue;
    }
    const piece = Buffer.allocUnsafe(PIECE_BYTES);
    let filled = 0;
    for (const [sha256, offset] of wish.files) {
      const [parent, file] = known(files, sha256);
      const path = `${parent}/${file.name}`.slice(1);
      const fd = ifExists(() => openSync(sourceOf(path, file), 'r'));
      if (fd === undefined) throw changed(path, id);
      try {
        for (let position = offset; position < file.size; ) {
          const read = readSync(
            fd,
            piece,
            filled,
            Math.min(PIECE_BYTES - filled, file.size - position),
            position,
          );
          if (read === 0) throw changed(path, id);
          position += read;
          filled = (filled + read) % PIECE_BYTES;
          if (filled === 0) await talk.write(piece);
          await pace();
        }
      } finally {
        closeSync(fd);
      }
    }
    if (filled > 0) await talk.write(piece.subarray(0, filled));
  }
}

export function changed(path: string, id: string): GearError {
  return new GearError(
    'deployment_changed',
    `${quoted(path)} of ${shortId(id)} has changed on the gear that was to send it.`,
    '`gear verify` lists the changes. Deploying the same contents with --force-clean-build puts them right.',
  );
}

function privateFiles(root: string, tree: DirectoryEntry): string[] {
  const isPrivate = (path: string): boolean =>
    ((lstatSync(path, { throwIfNoEntry: false })?.mode ?? 0o044) & 0o044) === 0;
  // Under such a umask every file is, and it says nothing about any one of them.
  if (isPrivate(root)) return [];
  const dependencies = dependencyRoots(tree);
  const within = ({ entries }: DirectoryEntry, prefix: string): string[] =>
    entries.flatMap((entry) => {
      const path = prefix + entry.name;
      if (entry.type === 'directory') return dependencies.has(path) ? [] : within(entry, `${path}/`);
      return entry.type === 'file' && isPrivate(join(root, path)) ? [path] : [];
    });
  return within(tree, '');
}

function listingOf({ entries }: DirectoryEntry): Listing {
  return entries.map((entry) =>
    entry.type === 'directory'
      ? { type: entry.type, name: entry.name, sha256: entry.sha256, shape: shapeOf(entry) }
      : entry,
  );
}

function known<T>(map: Map<string, T>, key: string): T {
  const value = map.get(key);
  if (value === undefined) throw brokenOff('asked for something that is no part of it');
  return value;
}
