import { hash } from 'node:crypto';
import { join, relative } from 'node:path';
import { mkdirSync, rmSync } from '../../base/guarded-fs.ts';
import { pathList } from '../../gear/data-files.ts';
import { filesIn } from '../../hooks/find.ts';
import type { BuildSite } from '../cartridge.ts';
import { readPackageJson } from '../node/package-json.ts';
import { runScripts } from '../node/scripts.ts';
import { buildWithNx } from './nx.ts';
import { usedMembers } from './packages.ts';
import { buildWithTurbo, hasTurboBuild } from './turbo.ts';
import { installDirectory, taskRunner } from './workspace.ts';

/** Builds the packages of its workspace that the app uses, and no others. The app's own build script comes after. */
export async function buildWorkspace(site: BuildSite): Promise<void> {
  const { repo } = site.paths;
  const top = installDirectory(repo);
  if (top === repo) return;
  const runner = taskRunner(top);
  const members = usedMembers(repo);
  if (runner === 'nx') return buildWithNx(site, top, members, taskCache(site, top));
  const { name } = readPackageJson(repo);
  if (runner === 'turbo' && name && hasTurboBuild(top))
    return buildWithTurbo({ ...site.place, cwd: top }, name, members, taskCache(site, top));
  for (const member of members.filter(({ json }) => json.scripts.build)) {
    site.place.report({ type: 'step', text: `Building ${pathList([relative(top, member.directory)])}` });
    await runScripts(['prebuild', 'build', 'postbuild'], member, site.place);
  }
}

/**
 * A directory for the task runner's cache. It lies in node_modules/.cache, which one build leaves for the next. A task
 * gets every variable of the app, also those that it has not declared, so each set of variables has a cache of its own.
 */
function taskCache({ gear }: BuildSite, top: string): string {
  const caches = join(top, 'node_modules/.cache/gearshift-tasks');
  const key = hash('sha256', JSON.stringify([gear.state.id, gear.state.env])).slice(0, 16);
  for (const name of filesIn(caches, '.').filter((each) => each !== key))
    rmSync(join(caches, name), { recursive: true, force: true });
  mkdirSync(join(caches, key), { recursive: true });
  return join(caches, key);
}
