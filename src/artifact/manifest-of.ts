import { type DirectoryEntry, directoryEntry, type Entry } from '../content/manifest.ts';
import type { Node } from './tree-writer.ts';

/** The manifest of what was written. `nodes` has parents before their children. */
export function manifestOfNodes(nodes: Map<string, Node>): DirectoryEntry {
  const found = new Map<string, Entry[]>();
  for (const [path, node] of [...nodes].reverse()) {
    const cut = path.lastIndexOf('/');
    const [parent, name] = [path.slice(0, Math.max(cut, 0)), path.slice(cut + 1)];
    const siblings = found.get(parent) ?? [];
    found.set(parent, siblings);
    if (node.type === 'directory') siblings.push(directoryEntry(name, found.get(path) ?? []));
    else
      siblings.push(node.type === 'file' ? { ...node, name } : { type: 'link', name, target: node.target });
  }
  return directoryEntry('', found.get('') ?? []);
}
