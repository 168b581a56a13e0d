import { dirname, join, relative, resolve } from 'node:path';
import { isInside, readIfExists } from '../../base/files.ts';
import { existsSync, renameSync, rmSync, symlinkSync, writeFileSync } from '../../base/guarded-fs.ts';
import { runStep } from '../../supervise/command.ts';
import type { BuildSite } from '../cartridge.ts';
import type { LocalPackage } from '../node/install-inputs.ts';
import { isBuiltByNx, nxName, nxOutputPath } from './nx-project.ts';

export const NX_SETTINGS = { NX_DAEMON: 'false', NX_NO_CLOUD: 'true' };

/** Has Nx build the members that the app uses, and the app too unless it has a build script of its own. */
export async function buildWithNx(
  { paths: { repo }, place }: BuildSite,
  top: string,
  members: LocalPackage[],
  cache: string,
): Promise<void> {
  const withApp = isBuiltByNx(repo);
  const projects = [...members.map(({ directory }) => directory), ...(withApp ? [repo] : [])].map(nxName);
  if (projects.length === 0) return;
  const env = {
    ...NX_SETTINGS,
    // Nx then asks nothing, and does not insist on `nx sync`.
    CI: 'true',
    // Its plugins would each get a process and a socket, whose path is too long under a gear's TMPDIR.
    NX_ISOLATE_PLUGINS: 'false',
    NX_SKIP_NATIVE_FILE_CACHE: 'true',
    NX_CACHE_DIRECTORY: join(cache, 'results'),
    NX_WORKSPACE_DATA_DIRECTORY: join(cache, 'workspace'),
    NX_MAX_CACHE_SIZE: '512MB',
    ...place.env,
  };
  place.report({ type: 'step', text: `Building ${withApp ? 'the app' : 'what the app depends on'} with Nx` });
  // Unlike `nx run`, this passes over a project that has no build target.
  const argv = [
    'nx',
    'run-many',
    '--target=build',
    '--output-style=static',
    `--projects=${projects.join(',')}`,
  ];
  await withLockFile(top, () => runStep('nx run-many', argv, { ...place, cwd: top, env }, 'build_failed'));
  if (withApp) gatherOutput(top, repo);
}

/** Nx learns the installed packages from a lock file. Where none is committed, npm's record of the install stands in. */
async function withLockFile(top: string, run: () => Promise<void>): Promise<void> {
  const lock = join(top, 'package-lock.json');
  const installed = !existsSync(lock) && readIfExists(join(top, 'node_modules/.package-lock.json'));
  if (installed) writeFileSync(lock, installed);
  await run();
  if (installed) rmSync(lock, { force: true });
}

/**
 * Nx often builds into the top's dist/, as in dist/apps/web. That output is moved to where the app's framework would
 * have put it, since a plan names only paths in the app's directory. A link stays in its place.
 */
function gatherOutput(top: string, repo: string): void {
  const output = resolve(top, nxOutputPath(repo) ?? join('dist', relative(top, repo)));
  if (!isInside(top, output) || isInside(repo, output) || isInside(output, repo) || !existsSync(output))
    return;
  const inner = ['.next', '.output'].find((name) => existsSync(join(output, name)));
  const [from, to] = [join(output, inner ?? ''), join(repo, inner ?? 'dist')];
  rmSync(to, { recursive: true, force: true });
  renameSync(from, to);
  symlinkSync(relative(dirname(from), to), from);
}
