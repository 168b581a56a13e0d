import { join } from 'node:path';
import { z } from 'zod';
import { programPath } from '../base/assets.ts';
import { GearError, OutOfSpace } from '../base/errors.ts';
import { readHead } from '../base/files.ts';
import { rmSync, statSync } from '../base/guarded-fs.ts';
import { dependencyRoots, dependencyTree } from '../content/dependencies.ts';
import { fileSystemNow, flushMeanwhile } from '../content/disk.ts';
import { readManifest } from '../content/manifest-file.ts';
import { FileStore } from '../content/store.ts';
import { hostPath } from '../gear/environment.ts';
import type { Gear } from '../gear/gear.ts';
import { findHook } from '../hooks/find.ts';
import { handOverStaged } from '../isolation/ownership.ts';
import { chooseAppDirectory, liveDirectory } from '../prepare/app-directory.ts';
import { type Origin, prepare } from '../prepare/prepare.ts';
import { readyRuntimes } from '../prepare/runtimes.ts';
import { inStaging, inspectStaged, type Staged, type StagingJob } from '../prepare/staging.ts';
import { runCommand } from '../supervise/command.ts';
import { watchForMemoryKill } from '../supervise/priority.ts';
import { checkLimit, type Limits } from './limits.ts';
import type { UnpackOrder } from './unpack.ts';
import type { UnpackOutcome } from './unpack-main.ts';

export interface Artifact {
  path: string;
  /** What to call it in lists. It holds no secret. */
  name: string;
  hot: boolean;
  clean: boolean;
  /** Throws if the file has changed since it was thought complete. */
  confirm?(): void;
}

const sealedSchema = z.object({
  format: z.literal(1),
  id: z.string(),
  // The name may be followed by words for agents of an earlier release.
  cartridge: z.string().transform((name) => name.replace(/ \(.*/, '')),
});

type Sealed = z.output<typeof sealedSchema>;

/** Prepares an archive as a deployment, and returns its id. No build runs. */
export function prepareArtifact(
  gear: Gear,
  artifact: Artifact,
  limits: Limits,
  job: StagingJob,
): Promise<string> {
  return inStaging(gear, async () => {
    const { paths, state } = gear;
    job.report({ type: 'step', text: `Unpacking ${artifact.name}` });
    checkLimit(limits, 'maxArtifactSize', statSync(artifact.path).size, () => 'The artifact');
    const { maxArtifactSize, maxUnpackedSize, maxEntries, maxDepth } = limits;
    const scratch = join(paths.stagingArea, 'unpacked');
    const order = {
      archive: artifact.path,
      scratch,
      deployment: paths.staging.root,
      manifest: `${scratch}.manifest`,
      limits: { maxArtifactSize, maxUnpackedSize, maxEntries, maxDepth },
      quota: state.settings.disk_quota,
      zipEncoding: state.settings.zip_encoding,
      folder: state.settings.root_directory,
      store: expectsLinks(gear) ? paths.store : undefined,
    };
    const staged = await flushMeanwhile(paths.home, async (hurry) => {
      for (const text of await unpackApart(order, hurry, job.signal)) job.report({ type: 'notice', text });
      artifact.confirm?.();
      return takeOver(gear, order, takeMetadata(paths.staging.metadata), job);
    });
    await readyRuntimes(gear, staged, { clean: artifact.clean }, job);
    // An archive of a deployment comes from another gear too, and may need a runtime that this host lacks.
    if (staged.archiveOf && staged.cartridge?.later)
      await staged.cartridge.receive?.({
        gear,
        paths: paths.staging,
        tools: paths.tools,
        place: staged.place,
      });
    const origin: Origin = { ref: artifact.name, commit: null, hot: artifact.hot, clean: artifact.clean };
    return prepare(gear, staged, origin, job);
  });
}

/** Whether an app has hooks is known only once it is unpacked. It is likely to be as the latest deployment was. */
function expectsLinks({ paths, state }: Gear): boolean {
  const latest = state.deployments.at(-1);
  return !latest || !(latest.writable || findHook(paths.deployment(latest.dir).repo, 'prepare'));
}

/** Takes the hashes that the unpacking has made, and undoes its links where the app's code may write to them. */
async function takeOver(
  gear: Gear,
  { manifest, store }: UnpackOrder,
  sealed: Sealed | undefined,
  job: StagingJob,
): Promise<Staged> {
  const { staging, clock } = gear.paths;
  const tree = readManifest(manifest);
  if (!tree) throw new Error('Unpacking left no manifest.');
  await handOverStaged(gear.paths);
  const writtenBy = fileSystemNow(clock);
  // An archive of a deployment keeps the directory that it was built with.
  if (!sealed)
    chooseAppDirectory(staging, gear.state.settings.root_directory, job.report, liveDirectory(gear));
  const staged = inspectStaged(gear, job, sealed);
  const hooked = findHook(staging.repo, 'prepare') !== undefined;
  const copies = hooked || staged.writable;
  if (store && copies) await new FileStore(store).unshare(dependencyTree(tree), staging.root, job.signal);
  const linked = store !== undefined && !copies;
  const untouched = linked && !staged.mended ? [...dependencyRoots(tree).keys()] : [];
  const known = { tree, writtenBy, undisturbed: !hooked, untouched };
  return { ...staged, known, linkKnown: async () => linked };
}

async function unpackApart(
  order: UnpackOrder,
  onWritten: () => void,
  signal: AbortSignal,
): Promise<string[]> {
  const argv = [
    process.execPath,
    '--min-semi-space-size=16',
    programPath('artifact/unpack-main'),
    JSON.stringify(order),
  ];
  const chunks: Buffer[] = [];
  const failIfKilled = watchForMemoryKill('Unpacking', 'build_failed');
  const status = await runCommand(
    { argv, cwd: '/', env: { PATH: hostPath() }, yields: true },
    { signal, onOutput: (bytes) => chunks.push(bytes) === 1 && onWritten() },
  );
  const output = Buffer.concat(chunks).toString();
  if (status !== 0) failIfKilled(Number(status), output);
  if (status !== 0) throw new Error(`Unpacking ended with status ${status}: ${output.slice(-1000)}`);
  const outcome = JSON.parse(output.slice(output.lastIndexOf('\n'))) as UnpackOutcome;
  if ('notices' in outcome) return outcome.notices;
  const { code, message, hint } = outcome.error;
  throw code === 'no_space' ? new OutOfSpace(outcome.needed) : new GearError(code, message, hint);
}

/** What `gear archive` says of its contents. Any other metadata.json, such as OpenShift's, is dropped. */
function takeMetadata(path: string): Sealed | undefined {
  try {
    return sealedSchema.parse(JSON.parse(readHead(path, 64 << 10).toString()));
  } catch {
    return undefined;
  } finally {
    rmSync(path, { force: true });
  }
}
