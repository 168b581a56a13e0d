import { GearError } from '../base/errors.ts';
import { contentId, type DirectoryEntry, directoryEntry, type Entry, shortId } from '../content/manifest.ts';
import { CONTENT_DIRECTORIES } from '../gear/paths.ts';
import { brokenOff, type Conversation, type Listing, listingsSchema } from './conversation.ts';
import { directoriesOf } from './directories.ts';
import { shapeOf } from './shape.ts';

const DIRECTORIES_AT_ONCE = 500;

/** The manifest of deployment `id`. Only directories that none of the `held` manifests has are asked for. */
export async function fetchTree(
  talk: Conversation,
  id: string,
  held: DirectoryEntry[],
): Promise<DirectoryEntry> {
  const known = new Map<string, DirectoryEntry>();
  for (const tree of held) {
    for (const entry of directoriesOf(tree).values()) known.set(keyOf(entry.sha256, shapeOf(entry)), entry);
  }

  const listings = new Map<string, Listing>();
  const waiting = [''];
  while (waiting.length > 0) {
    const directories = waiting.splice(0, DIRECTORIES_AT_ONCE);
    await talk.say({ directories, plans: true });
    const answer = await talk.hear(listingsSchema);
    for (const [index, path] of directories.entries()) {
      const listing = answer?.[index];
      if (!listing) throw brokenOff();
      listings.set(path, listing);
      for (const entry of listing)
        if (entry.type === 'directory' && !known.has(keyOf(entry.sha256, entry.shape)))
          waiting.push(`${path}/${entry.name}`);
    }
  }

  const assemble = (path: string, name: string): DirectoryEntry => {
    const listing = listings.get(path) ?? [];
    // A link and a directory of one name would let files be written through the link.
    if (new Set(listing.map((entry) => entry.name)).size < listing.length) throw notIt(id);
    const entries = listing.map((entry): Entry => {
      if (entry.type !== 'directory') return entry;
      const same = known.get(keyOf(entry.sha256, entry.shape));
      return same ? { ...same, name: entry.name } : assemble(`${path}/${entry.name}`, entry.name);
    });
    return directoryEntry(name, entries);
  };
  const tree = assemble('', '');
  const inPlace = tree.entries.every(
    ({ type, name }) => type === 'directory' && CONTENT_DIRECTORIES.includes(name),
  );
  if (!inPlace || contentId(tree) !== id) throw notIt(id);
  return tree;
}

function keyOf(sha256: string, shape = ''): string {
  return sha256 + shape;
}

function notIt(id: string): GearError {
  return new GearError(
    'checksum_mismatch',
    `What arrived is not deployment ${shortId(id)}.`,
    'Check the gear that sent it with `gear verify`.',
  );
}
