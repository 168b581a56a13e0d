import { dirname, join, relative } from 'node:path';
import { GearError } from '../base/errors.ts';
import { ifExists } from '../base/files.ts';
import { readFileSync } from '../base/guarded-fs.ts';
import { logFailure } from '../base/log.ts';
import type { Report } from '../base/progress.ts';
import { plannedConfig } from '../cartridges/plan/config.ts';
import { storedPlan } from '../cartridges/plan/stored.ts';
import { type DirectoryEntry, type Entry, shortId } from '../content/manifest.ts';
import { isBuildOutput, isData, pathList, withoutJournalEnding } from '../gear/data-files.ts';
import type { Gear } from '../gear/gear.ts';
import { RESCUE_DAYS } from '../gear/rescue.ts';
import { bare, isSharedLink, statsOf } from '../gear/shared-paths.ts';
import { type GearState, servingInstances } from '../gear/state.ts';
import { entryAt, writtenData } from '../gear/written-files.ts';
import { Release } from './release.ts';

const COMPARED_BYTES = 1 << 20;
/** Redis replaces its files, and so would replace a link to them. */
const REDIS = /\.(rdb|aof)$|appendonlydir/;
const PLACEHOLDER = /^(\.|readme)/i;
const MEDIA = /\.(png|jpe?g|gif|webp|avif|svg|ico|pdf|mp[34]|webm|wav|ogg)$/i;
const MOST_PATHS_TO_SHARE = 20;

/** The deployments in which the app is running now. After a hot deploy, its processes are in an earlier one. */
export function liveDeployments(state: GearState): string[] {
  const ids = [...servingInstances(state).map(({ deployment }) => deployment), state.active];
  return [...new Set(ids.filter((id) => id !== null))];
}

/** Names the data that these deployments have written in their own directories, and that `next` does not get. */
export async function tellOfDataLeftBehind(
  gear: Gear,
  ids: string[],
  next: Release,
  report: Report,
): Promise<void> {
  for (const id of ids.filter((each) => each !== next.id)) {
    // The activation has succeeded, and nothing that goes wrong here may undo it.
    try {
      const old = new Release(gear, id);
      for (const text of [await writtenNotice(gear, old, next), unsharedNotice(gear, old, next)])
        if (text) report({ type: 'notice', text });
    } catch (error) {
      logFailure(`Looking for data in ${shortId(id)}`)(error);
    }
  }
}

/** A live version whose configuration can no longer be read must not stand in the way of its successor. */
export function sharedPathsOf({ paths }: Release): string[] {
  try {
    return plannedConfig(paths.repo, storedPlan(paths)).shared_paths;
  } catch (error) {
    if (error instanceof GearError) return [];
    throw error;
  }
}

/** After a rollback to a version from before a shared path, the app uses that version's own, older files. */
function unsharedNotice(gear: Gear, old: Release, next: Release): string | undefined {
  const kept = next.program.config.shared_paths.map((path) => `${bare(path)}/`);
  const dropped = sharedPathsOf(old)
    .map(bare)
    .filter((path) => !kept.some((other) => `${path}/`.startsWith(other)))
    .filter((path) => isData(path) && isData(`${path}/`) && !isSharedLink(join(next.paths.repo, path)));
  if (dropped.length === 0) return undefined;
  return `${shortId(next.id)} does not share all of ${pathList(dropped)}, so it uses files of its own there. The shared data stays in ${gear.paths.shared}, for the next version that has it in shared_paths.`;
}

async function writtenNotice(gear: Gear, old: Release, next: Release): Promise<string | undefined> {
  const { files, sealed } = await writtenData(old.paths);
  const lost = files.filter((path) => !isMadeAgain(path, old.paths.root, next.paths.root));
  const app = relative(old.paths.root, old.paths.repo);
  const all = [...new Set(lost.map((path) => nameFor(withoutJournalEnding(path), app, sealed)))];
  const directories = all.filter((name) => name.endsWith('/'));
  const names = all.filter((name) => directories.every((each) => each === name || !name.startsWith(each)));
  if (names.length === 0) return undefined;

  const shared = next.program.config.shared_paths.map((path) => `${bare(path)}/`);
  const isShared = (name: string): boolean => shared.some((path) => `${name}/`.startsWith(path));
  const sharable = names.filter((name) => !isShared(name) && !name.startsWith('../') && !REDIS.test(name));
  const [from, to] = [shortId(old.id), shortId(next.id)];
  const sentences = [
    `${from} has written data in its own directory, which ${to} does not get: ${pathList(names)}.`,
    sharable.length > 0 && howToShare(sharable, old, next),
    names.some(isShared) && `A shared path that exists already is not overwritten.`,
    names.some((name) => REDIS.test(name)) && 'Start redis-server with --dir "$GEAR_DATA_DIR".',
    'Files in $GEAR_DATA_DIR outlive every deploy.',
    `The data is in ${old.paths.repo}. Once ${from} is pruned, it is kept for ${RESCUE_DAYS} days in ${gear.paths.rescued}.`,
  ];
  return sentences.filter(Boolean).join(' ');
}

/** The line that it gives is complete, so that it can replace the one in application.yml. */
function howToShare(names: string[], old: Release, next: Release): string {
  if (names.length > MOST_PATHS_TO_SHARE)
    return 'Have the app write such files in a directory of their own, and list that under shared_paths.';
  const kept = next.program.config.shared_paths.filter((path) =>
    names.every((name) => !name.endsWith('/') || !path.startsWith(name)),
  );
  const line = `\`shared_paths: [${pathList([...kept, ...names], Infinity)}]\``;
  const share = `put ${line} in .gear/configuration/application.yml, and deploy again`;
  const activate = `\`gear activate ${shortId(old.id)}\``;
  if (next.record.built > old.record.built) return `To carry it over, go back with ${activate}, ${share}.`;
  return `${shortId(next.id)} goes on with its own files. To keep those, ${share}. To keep the other ones instead, run ${activate} first.`;
}

/** A start script or a hook may compile code or write the same file in each deployment. Nothing is lost then. */
function isMadeAgain(path: string, oldRoot: string, nextRoot: string): boolean {
  const [before, after] = [join(oldRoot, path), join(nextRoot, path)];
  if (isBuildOutput(path) && statsOf(dirname(after))) return true;
  const [old, next] = [statsOf(before), statsOf(after)];
  if (!old?.isFile() || !next?.isFile() || old.size !== next.size || old.size > COMPARED_BYTES) return false;
  return ifExists(() => readFileSync(before).equals(readFileSync(after))) === true;
}

/**
 * The path to share for a written file: the outermost directory in which the app ships nothing, or for an upload the
 * directory that has only pictures and the like. Otherwise it is the file itself. It starts from `app`, the app's
 * directory in the deployment.
 */
function nameFor(path: string, app: string, sealed: DirectoryEntry | undefined): string {
  const names = relative(`/${app}`, `/${path}`).split('/');
  if (names[0] === '..') return names.join('/');
  for (let depth = 1; depth < names.length; depth++) {
    const directory = names.slice(0, depth).join('/');
    const shipped = entryAt(sealed, `${app}/${directory}`);
    const isUpload = depth === names.length - 1 && MEDIA.test(path);
    const isNoCode = ({ name }: Entry): boolean => PLACEHOLDER.test(name) || (isUpload && MEDIA.test(name));
    if (shipped?.type !== 'directory' || shipped.entries.every(isNoCode)) return `${directory}/`;
  }
  return names.join('/');
}
