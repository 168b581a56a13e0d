import { mkdirSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { OutOfSpace } from '../base/errors.ts';
import { readHead } from '../base/files.ts';
import { isLfsPointer } from '../base/lfs.ts';
import { counted, quoted } from '../base/text.ts';
import { detach } from '../content/copy.ts';
import { besideDependencies } from '../content/dependencies.ts';
import { type DirectoryEntry, walk } from '../content/manifest.ts';
import { manifestText } from '../content/manifest-file.ts';
import { FileStore } from '../content/store.ts';
import { HEAD_BYTES, requireFormat } from './format.ts';
import { arrange } from './layout.ts';
import type { Limits } from './limits.ts';
import { manifestOfNodes } from './manifest-of.ts';
import { LIKE_A_DEPENDENCY, TreeWriter } from './tree-writer.ts';

export interface UnpackOrder {
  archive: string;
  /** A new directory to work in, on the same file system as `deployment`. */
  scratch: string;
  deployment: string;
  /** Where to write the manifest of what was unpacked. */
  manifest: string;
  limits: Limits;
  /** The gear's, or 0. */
  quota: number;
  zipEncoding: string;
  /** The app's root_directory. */
  folder?: string;
  /** The gear's file store, if dependencies are to be links to it. */
  store?: string;
}

/** Unpacks an archive as a deployment's `repo/` and `dependencies/`. Returns notices for the user. */
export async function unpack(
  { archive, scratch, deployment, manifest, limits, quota, zipEncoding, folder, store }: UnpackOrder,
  onWritten?: () => void,
): Promise<string[]> {
  const format = requireFormat(readHead(archive, HEAD_BYTES));
  mkdirSync(scratch);
  if (store) mkdirSync(store, { recursive: true });
  const writer = new TreeWriter(scratch, limits, quota, store ? new FileStore(store) : undefined);
  const notices: string[] = [];
  if (format === 'zip')
    notices.push(...(await (await import('./read-zip.ts')).readZip(archive, writer, zipEncoding)));
  else await (await import('./read-tar.ts')).readTar(archive, format, writer, limits);
  if (writer.diskFull) throw new OutOfSpace({ bytes: writer.diskBytes, files: writer.nodes.size });
  onWritten?.();
  const arranged = arrange(scratch, writer.nodes, deployment, folder);
  const tree = manifestOfNodes(writer.nodes, arranged.parts);
  // What only looked like a dependency must be no link to the store.
  for (const [path, { type }] of store ? walk(besideDependencies(tree), '') : []) {
    const [part = '', prefix] = arranged.parts.find(([name]) => path.startsWith(`/${name}/`)) ?? [];
    if (type === 'file' && LIKE_A_DEPENDENCY.test(prefix + path.slice(part.length + 2)))
      detach(deployment + path);
  }
  await writeFile(manifest, manifestText(tree));
  return [...notices, ...arranged.notices, ...lfsNotices(tree, deployment)];
}

/** An archive has pointers if it was made of a checkout without git-lfs, which is the default in many CI systems. */
function lfsNotices(tree: DirectoryEntry, deployment: string): string[] {
  const pointers = [...walk(besideDependencies(tree), '')].filter(
    ([path, entry]) =>
      entry.type === 'file' && isLfsPointer(entry.size, () => readHead(deployment + path, entry.size)),
  );
  const [first] = pointers.map(([path]) => quoted(path.replace(/^\/repo\//, '')));
  if (!first) return [];
  return [
    `The artifact has ${counted(pointers.length, 'Git LFS pointer')} where the real files should be, such as ${first}. ` +
      'Run `git lfs pull` before you pack it.',
  ];
}
