import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { writeAtomic } from '../base/files.ts';
import { copyFile } from '../base/guarded-copy.ts';
import { chmodSync, constants, mkdirSync, rmSync, symlinkSync } from '../base/guarded-fs.ts';
import { logFailure } from '../base/log.ts';
import type { Job } from '../base/progress.ts';
import type { DependencyCache } from '../build/dependency-cache.ts';
import { appEnvironment } from '../cartridges/environment.ts';
import { cartridgeNamed } from '../cartridges/index.ts';
import { reportPins } from '../cartridges/pins.ts';
import { plannedConfig } from '../cartridges/plan/config.ts';
import { storedPlan } from '../cartridges/plan/stored.ts';
import { provideRuntimes } from '../cartridges/toolchain/provide.ts';
import { namedRuntimes } from '../cartridges/toolchain/record.ts';
import { besideDependencies, dependencyRoots } from '../content/dependencies.ts';
import type { DirectoryEntry } from '../content/manifest.ts';
import { manifestText, readManifest } from '../content/manifest-file.ts';
import { FileStore, type Sharing } from '../content/store.ts';
import { isOpenShiftApp } from '../gear/app-config.ts';
import type { Gear } from '../gear/gear.ts';
import { linkSharedPaths } from '../gear/shared-paths.ts';
import { allHooks } from '../hooks/find.ts';
import { handOverStaged } from '../isolation/ownership.ts';
import { layOutOpenShiftPaths } from '../prepare/openshift-paths.ts';
import { reuse } from '../prepare/reuse.ts';
import { seal } from '../prepare/seal.ts';
import { inStaging, type StagingJob } from '../prepare/staging.ts';
import { brokenOff, Conversation, type Offer, offerSchema } from './conversation.ts';
import { bytesToFetch, fetchFiles, lackingFiles } from './fetch-files.ts';
import { fetchTree } from './fetch-tree.ts';
import { requireCompatible, thisPlatform } from './platform.ts';
import { orderSpare, takeSpare } from './spare.ts';

export interface Reception {
  id: string;
  stream: Duplex;
  /** Whether to put right a deployment of this id that the gear has already. */
  clean: boolean;
  /** How long the sender may be silent. */
  patienceMs: number;
  cache: DependencyCache;
  makeRoom(bytes: number): Promise<void>;
}

/** Takes a deployment from another gear. It is sealed only once every listing and file has matched the id. */
export async function receive(gear: Gear, reception: Reception, job: StagingJob): Promise<void> {
  const { id, clean, cache } = reception;
  await inStaging(gear, async () => {
    const { offer, tree, unplaced } = await fetch(gear, reception, job);
    const files = offer.facts.writable ? 'copied' : 'linked';
    await layOut(
      unplaced,
      gear.paths.staging.root,
      new FileStore(gear.paths.store),
      { files, secret: new Set(offer.private) },
      job.signal,
    );
    await handOverStaged(gear.paths);
    await settleIn(gear, offer.facts.cartridge, job);
    if (await reuse(gear, id, tree, {}, clean, job)) return;
    await job.checkRoom();
    await seal(gear, tree, { id, ...offer.facts, files }, offer.created_at);
    // The deployment is whole without it.
    if (files === 'linked' && unplaced === tree)
      await orderSpare(cache, tree).catch(logFailure('Noting the dependencies'));
  });
  rmSync(gear.paths.arriving, { recursive: true, force: true });
}

/** The manifests whose files a gear of a scaled app keeps in its store, so that it can send them as they were sealed. */
export function storedManifests({ state, paths }: Gear): string[] {
  if (!state.post) return [];
  return [
    ...state.deployments.map(({ dir }) => paths.deployment(dir).manifest),
    join(paths.arriving, 'manifest'),
  ];
}

/** `unplaced` is the part of the tree that is in the store, and not yet in the staging directory. */
async function fetch(
  gear: Gear,
  reception: Reception,
  job: Job,
): Promise<{ offer: Offer; tree: DirectoryEntry; unplaced: DirectoryEntry }> {
  const { id, stream, patienceMs, clean, cache } = reception;
  const { arriving } = gear.paths;
  const silence = new AbortController();
  const signal = AbortSignal.any([job.signal, silence.signal]);
  let timer: NodeJS.Timeout | undefined;
  const listening = async <T>(work: () => Promise<T>): Promise<T> => {
    timer = setTimeout(() => silence.abort(brokenOff(`stood still for ${patienceMs / 1000} s`)), patienceMs);
    return work().finally(() => clearTimeout(timer));
  };
  const talk = new Conversation(stream, signal, { compress: true, onBytes: () => timer?.refresh() });

  const offer = await listening(() => talk.hear(offerSchema));
  if (!offer) throw brokenOff();
  const built = offer.names_node ? { ...offer.platform, node: thisPlatform().node } : offer.platform;
  if (offer.native !== null) requireCompatible(id, offer.native, built, thisPlatform());
  const latest = gear.state.deployments.toSorted((a, b) => b.built - a.built).slice(0, 2);
  const sealed = latest.flatMap(({ dir }) => readManifest(gear.paths.deployment(dir).manifest) ?? []);
  const interrupted = readManifest(join(arriving, 'manifest'));
  const tree = await listening(() => fetchTree(talk, id, interrupted ? [...sealed, interrupted] : sealed));

  const store = new FileStore(gear.paths.store);
  const spared =
    !clean && !offer.facts.writable && (await takeSpare(cache, tree, gear.paths.staging.root, signal));
  const unplaced = spared ? besideDependencies(tree) : tree;
  mkdirSync(arriving, { recursive: true });
  await writeAtomic(join(arriving, 'manifest'), manifestText(unplaced));
  const lacking = await lackingFiles(unplaced, clean ? [] : sealed, store, arriving, signal);
  // Once for the store, and once more for the deployment's own copy.
  await reception.makeRoom(2 * bytesToFetch(lacking));
  await listening(() => fetchFiles(talk, id, lacking, store, { ...job, signal }));
  stream.end();
  return { offer, tree, unplaced };
}

async function layOut(
  tree: DirectoryEntry,
  root: string,
  store: FileStore,
  { files, secret }: { files: Sharing; secret: Set<string> },
  signal: AbortSignal,
): Promise<void> {
  const dependencies = dependencyRoots(tree);
  const lost = (): Error => brokenOff('lost a file from the cache');
  const fill = async ({ entries }: DirectoryEntry, prefix: string): Promise<void> => {
    mkdirSync(join(root, prefix), { recursive: true });
    for (const entry of entries) {
      signal.throwIfAborted();
      const path = join(root, prefix, entry.name);
      if (entry.type === 'link') symlinkSync(entry.target, path);
      else if (entry.type === 'file') {
        // The app's own files get the present time, as from a build: a server may send it as Last-Modified.
        const stored = store.pathIfStored(entry);
        if (!stored) throw lost();
        await copyFile(stored, path, constants.COPYFILE_FICLONE);
        chmodSync(
          path,
          (entry.executable ? 0o755 : 0o644) & (secret.has(prefix + entry.name) ? 0o700 : 0o777),
        );
      } else if (!dependencies.has(prefix + entry.name)) await fill(entry, `${prefix}${entry.name}/`);
      else if (!(await store.checkOut(entry, path, files, signal))) throw lost();
    }
  };
  await fill(tree, '');
}

/** Makes what belongs to the gear and not to the id: links into its data, and what the cartridge keeps beside. */
async function settleIn(gear: Gear, cartridgeName: string, { report, signal }: Job): Promise<void> {
  const { paths, state } = gear;
  const { staging } = paths;
  const cartridge = cartridgeNamed(cartridgeName);
  const name = cartridge.openShiftName;
  if (name) mkdirSync(paths.cartridge(name), { recursive: true });
  if (isOpenShiftApp(staging.repo)) layOutOpenShiftPaths(paths, allHooks(staging.repo, name));
  linkSharedPaths(paths, staging, plannedConfig(staging.repo, storedPlan(staging)).shared_paths);
  await provideRuntimes(gear, staging, { report, signal });
  const env = appEnvironment(gear, cartridge, state.env, { paths: staging });
  const timeoutSeconds = state.settings.hook_timeout;
  const place = { cwd: staging.repo, env, timeoutSeconds, report, signal, yields: true as const };
  await reportPins(
    { cartridge, place },
    'built',
    namedRuntimes(staging).map(({ tool }) => tool),
  );
  await cartridge.receive?.({ gear, paths: staging, tools: paths.tools, place });
}
