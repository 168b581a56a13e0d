import type { Dirent } from 'node:fs';
import { join, relative } from 'node:path';
import { hasErrno } from '../base/errors.ts';
import { isRefusal, lstatSync, readdirSync } from '../base/guarded-fs.ts';
import { pacer } from '../base/time.ts';
import type { DirectoryEntry, Entry } from '../content/manifest.ts';
import { readManifest } from '../content/manifest-file.ts';
import { hashFile } from '../content/scan.ts';
import { isCacheDirectory, isData, isDatabase, isDependencyDirectory, isNextOutput } from './data-files.ts';
import type { DeploymentPaths } from './paths.ts';

// Finds the files that an app has created or changed in its deployment. Paths are relative to the deployment's root.

export interface Written {
  files: string[];
  /** What was sealed. Undefined if the manifest is damaged, or was not needed. */
  sealed: DirectoryEntry | undefined;
}

/**
 * The quick search, for a deploy that someone waits for. It finds data only, enters no dependency, and reads the
 * manifest only if a file's inode has changed since the deployment was sealed.
 */
export async function writtenData(deployment: DeploymentPaths): Promise<Written> {
  const sealedAt = lstatSync(deployment.metadata, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const touched: string[] = [];
  await visitFiles(deployment, false, undefined, (path) => {
    const stats = isData(path) && lstatSync(join(deployment.root, path), { throwIfNoEntry: false });
    if (stats && stats.ctimeMs > sealedAt) touched.push(path);
  });
  return unlikeManifest(deployment, touched);
}

/**
 * The full search, for a deployment that is about to be deleted. It trusts no file's times. It passes over caches,
 * and among dependencies it looks only for databases.
 */
export async function writtenFiles(deployment: DeploymentPaths, signal?: AbortSignal): Promise<string[]> {
  const files: string[] = [];
  await visitFiles(deployment, true, signal, (path) => files.push(path));
  return (await unlikeManifest(deployment, files, signal)).files;
}

export function entryAt(tree: DirectoryEntry | undefined, path: string): Entry | undefined {
  let entry: Entry | undefined = tree;
  for (const name of path.split('/')) entry = entry?.type === 'directory' ? childOf(entry, name) : undefined;
  return entry;
}

/** A directory's entries are in order of name. */
function childOf({ entries }: DirectoryEntry, name: string): Entry | undefined {
  for (let [low, high] = [0, entries.length]; low < high; ) {
    const middle = (low + high) >> 1;
    const entry = entries[middle];
    if (!entry || entry.name === name) return entry;
    if (entry.name < name) low = middle + 1;
    else high = middle;
  }
  return undefined;
}

async function unlikeManifest(
  { root, manifest }: DeploymentPaths,
  candidates: string[],
  signal?: AbortSignal,
): Promise<Written> {
  const sealed = candidates.length > 0 ? readManifest(manifest) : undefined;
  const pace = pacer(signal);
  const files: string[] = [];
  for (const path of candidates) {
    if (!(await isAsSealed(join(root, path), entryAt(sealed, path), signal))) files.push(path);
    await pace();
  }
  return { files: files.sort(), sealed };
}

async function isAsSealed(path: string, entry: Entry | undefined, signal?: AbortSignal): Promise<boolean> {
  if (entry?.type !== 'file') return false;
  try {
    return lstatSync(path).size === entry.size && (await hashFile(path, entry.size, signal)) === entry.sha256;
  } catch (error) {
    if (isUnreadable(error)) return false;
    throw error;
  }
}

/** Follows no link. A directory that cannot be read is visited as if it were a file, so that it is not overlooked. */
async function visitFiles(
  { root, metadata, manifest }: DeploymentPaths,
  withDependencies: boolean,
  signal: AbortSignal | undefined,
  visit: (path: string) => void,
): Promise<void> {
  const pace = pacer(signal);
  const ours = [metadata, manifest].map((path) => relative(root, path));
  const enter = async (directory: string, inDependency: boolean): Promise<void> => {
    let entries: Dirent[] = [];
    try {
      entries = readdirSync(join(root, directory), { withFileTypes: true });
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      if (directory && !inDependency) visit(directory);
    }
    if (isNextOutput(entries)) return;
    for (const entry of entries) {
      const path = directory ? `${directory}/${entry.name}` : entry.name;
      if (entry.isFile()) {
        if (inDependency ? isDatabase(entry.name) : !ours.includes(path)) visit(path);
      } else if (entry.isDirectory() && !isCacheDirectory(path)) {
        const dependency =
          inDependency || isDependencyDirectory(path) || /^(build-)?dependencies$/.test(path);
        if (withDependencies || !dependency) await enter(path, dependency);
      }
    }
    await pace();
  };
  await enter('', false);
}

/** ENOENT is what a name that is not UTF-8 gives. */
function isUnreadable(error: unknown): boolean {
  return hasErrno(error, 'EACCES', 'ENOENT', 'ENOTDIR', 'ENAMETOOLONG') || isRefusal(error);
}
