import { type DirectoryEntry, directoryEntry, type Entry } from '../content/manifest.ts';
import type { Arranged } from './layout.ts';
import type { Node } from './tree-writer.ts';

/** The manifest of what was written, as it has been arranged. */
export function manifestOfNodes(nodes: Map<string, Node>, parts: Arranged['parts']): DirectoryEntry {
  const listings = new Map<string, (Entry | string)[]>();
  nodes.forEach((node, path) => {
    const cut = path.lastIndexOf('/') + 1;
    const [prefix, name] = [path.slice(0, cut), path.slice(cut)];
    let listing = listings.get(prefix);
    if (!listing) listings.set(prefix, (listing = []));
    if (node.type === 'directory') listing.push(name);
    else if (node.type === 'link') listing.push({ type: 'link', name, target: node.target });
    else
      listing.push({ type: 'file', name, executable: node.executable, size: node.size, sha256: node.sha256 });
  });
  const directory = (name: string, prefix: string): DirectoryEntry =>
    directoryEntry(
      name,
      (listings.get(prefix) ?? []).map((entry) =>
        typeof entry === 'string' ? directory(entry, `${prefix}${entry}/`) : entry,
      ),
    );
  return directoryEntry(
    '',
    parts.map(([name, prefix]) => directory(name, prefix)),
  );
}
