import { dirname, join, resolve } from 'node:path';
import { type GlobOptions, globSync } from 'tinyglobby';
import { z } from 'zod';
import { isInside } from '../../base/files.ts';
import { existsSync, readdirSync, realpathSync, statSync } from '../../base/guarded-fs.ts';
import { directoriesUpwards } from '../../gear/app-directory.ts';
import { parseYaml, readAppFile } from '../../gear/config-file.ts';
import { readPackageJson } from '../node/package-json.ts';

/**
 * Where the packages of the app in `repo` are installed: at the top of the workspace that it is a member of, or else in
 * its own directory. An app with no package.json has those of the nearest one above it.
 */
export function installDirectory(repo: string): string {
  const has = (directory: string, name: string): boolean => existsSync(join(directory, name));
  const [, ...above] = directoriesUpwards(repo);
  const top = above.find(
    (directory) =>
      workspaceMembers(directory).includes(repo) || (has(directory, 'nx.json') && has(repo, 'project.json')),
  );
  if (top || has(repo, 'package.json')) return top ?? repo;
  const nearest = above.find((directory) => has(directory, 'package.json'));
  return nearest ? installDirectory(nearest) : repo;
}

/** Whether a directory gathers packages or Nx projects, which are installed together. */
export function isWorkspaceTop(directory: string): boolean {
  return existsSync(join(directory, 'nx.json')) || workspacePatterns(directory).length > 0;
}

/** The tool that runs a workspace's tasks, if it has one among its dependencies. */
export function taskRunner(top: string): 'turbo' | 'nx' | undefined {
  const { dependencies, devDependencies } = readPackageJson(top);
  return (['turbo', 'nx'] as const).find(
    (tool) =>
      (tool in dependencies || tool in devDependencies) &&
      ['json', 'jsonc'].some((ending) => existsSync(join(top, `${tool}.${ending}`))),
  );
}

/** The directories of the packages that a workspace's top lists. */
export function workspaceMembers(top: string): string[] {
  const patterns = workspacePatterns(top)
    // The search would go wherever a pattern points, with the agent's rights.
    .filter((pattern) => isInside(top, resolve(top, pattern.replace(/^!+/, ''))))
    .map((pattern) => join(pattern, 'package.json'));
  if (patterns.length === 0) return [];
  const fs = { readdirSync, realpathSync, statSync } as GlobOptions['fs'];
  return globSync(patterns, { cwd: top, ignore: '**/node_modules/**', fs })
    .sort()
    .map((file) => resolve(top, dirname(file)))
    .filter((directory) => directory !== top && isInside(top, directory));
}

function workspacePatterns(top: string): string[] {
  const name = 'pnpm-workspace.yaml';
  const text = readAppFile(top, name);
  const pnpm = text && parseYaml(text, name, z.object({ packages: z.array(z.string()).nullish() })).packages;
  return [...readPackageJson(top).workspaces, ...(pnpm || [])];
}
