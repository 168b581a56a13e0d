import { randomUUID } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readdirSync, renameSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { execa } from 'execa';
import { GearError } from '../../base/errors.ts';
import { ifExists, syncDirectory } from '../../base/files.ts';
import { homePaths } from '../../base/home.ts';
import { log } from '../../base/log.ts';
import type { Job } from '../../base/progress.ts';
import { untilAborted } from '../../base/time.ts';
import { flushFileSystem, removeTree } from '../../content/disk.ts';
import { deploymentPaths, type GearPaths, gearPaths } from '../../gear/paths.ts';
import { type NamedRuntime, readRuntimes, recordFile, type Tool, titleOf } from './record.ts';
import type { Source } from './unpack.ts';

// <home>/runtimes/ has one directory for each downloaded runtime, such as node-24.1.0. It gets that name only once it is
// verified and on the disk, and loses it before it is deleted. So a directory with such a name is always whole.

type Version = Pick<NamedRuntime, 'tool' | 'version'>;

/** By path. Only one agent at a time has a home, so any other scratch directory is left from a crash. */
const downloads = new Map<string, Promise<void>>();
const scratches = new Set<string>();

export function storeOf({ home }: GearPaths): string {
  return homePaths(join(home, '../..')).runtimes;
}

export function directoryOf(store: string, { tool, version }: Version): string {
  return join(store, `${tool}-${version}`);
}

export function heldVersions(store: string, tool: Tool): string[] {
  return namesIn(store).flatMap((name) => (name.startsWith(`${tool}-`) ? name.slice(tool.length + 1) : []));
}

/** The runtimes of a gear's latest build. They are kept even if that failed, since the next try needs them. */
export function latestBuildFile({ cache }: GearPaths): string {
  return join(cache, 'runtimes.json');
}

/** Downloads a runtime unless the host has it. Builds that ask at the same time share one download. */
export async function install(store: string, runtime: Version, source: Source, job: Job): Promise<void> {
  const directory = directoryOf(store, runtime);
  for (let other = downloads.get(directory); other; other = downloads.get(directory))
    await untilAborted(Promise.allSettled([other]), job.signal);
  if (existsSync(directory)) return;
  const title = titleOf(runtime.tool, runtime.version);
  job.report({ type: 'step', text: `Downloading ${title} from ${source.name}` });
  const download = withScratch(store, async (scratch) => {
    const draft = join(scratch, 'runtime');
    await source.fetch(runtime.version, draft, scratch, job.signal);
    await execa('chmod', ['-R', 'a+rX,a-w,ug-s', draft]);
    await requireRunnable(draft, runtime);
    // A directory can be moved to another parent only while it is writable.
    chmodSync(draft, 0o755);
    await flushFileSystem(store);
    renameSync(draft, directory);
    chmodSync(directory, 0o555);
    await syncDirectory(store);
  }).finally(() => downloads.delete(directory));
  downloads.set(directory, download);
  await download;
}

export async function withScratch<T>(store: string, work: (scratch: string) => Promise<T>): Promise<T> {
  const scratch = join(store, `.${randomUUID()}`);
  scratches.add(scratch);
  try {
    mkdirSync(store, { recursive: true });
    // Whatever the agent's umask, isolated apps must be able to pass.
    chmodSync(store, 0o755);
    mkdirSync(scratch, { mode: 0o700 });
    return await work(scratch);
  } finally {
    await removeTree(scratch).finally(() => scratches.delete(scratch));
  }
}

/** Removes the runtimes that no deployment or build on the host names, and what a crash left of a download. */
export async function removeUnusedRuntimes(store: string): Promise<void> {
  const present = namesIn(store).map((name) => join(store, name));
  if (present.length === 0) return;
  const { gears } = homePaths(dirname(store));
  const records = (name: string): string[] => {
    const paths = gearPaths(join(gears, name), '');
    return [latestBuildFile(paths), recordFile(paths.staging)];
  };
  const sealed = (name: string): string[] => {
    const { deployments } = gearPaths(join(gears, name), '');
    return namesIn(deployments).map((dir) => recordFile(deploymentPaths(join(deployments, dir))));
  };
  // A staged app may become a deployment at any moment, so it is read before the deployments are listed.
  const named = [records, sealed].flatMap((files) => namesIn(gears).flatMap(files).flatMap(readRuntimes));
  const needed = new Set([
    ...named.map((runtime) => directoryOf(store, runtime)),
    ...downloads.keys(),
    ...scratches,
  ]);
  const doomed = present
    .filter((path) => !needed.has(path))
    .map((path) => {
      const aside = join(store, `.${randomUUID()}`);
      renameSync(path, aside);
      scratches.add(aside);
      if (!basename(path).startsWith('.')) log(`Removing ${path}, which no deployment needs.`);
      return aside;
    });
  for (const path of doomed) await removeTree(path).finally(() => scratches.delete(path));
}

async function requireRunnable(directory: string, { tool, version }: Version): Promise<void> {
  const { failed, all, shortMessage } = await execa(join(directory, 'bin', tool), ['--version'], {
    all: true,
    reject: false,
    extendEnv: false,
    timeout: 60_000,
  });
  if (!failed) return;
  const why = (all || shortMessage || '').replaceAll(`${directory}/bin/`, '').split('\n')[0];
  throw new GearError(
    'runtime_unavailable',
    `${titleOf(tool, version)} does not run on this host: ${why}`,
    `${all.includes('libatomic') ? 'Install libatomic (libatomic1 on Debian)' : 'Install what it lacks'} on the host, or ask for another version.`,
  );
}

function namesIn(directory: string): string[] {
  return ifExists(() => readdirSync(directory)) ?? [];
}
