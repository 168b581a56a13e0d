import { join } from 'node:path';
import { existsSync } from '../../../base/guarded-fs.ts';
import { peek } from '../../advice/read.ts';
import { isBuiltByNx } from '../../monorepo/nx-project.ts';
import { installDirectory } from '../../monorepo/workspace.ts';
import type { PlanInput } from '../../plan/plan.ts';
import { readPackageJson } from '../package-json.ts';

// What a plan can learn from a project's files without running them.

const CONFIG_ENDINGS = ['ts', 'js', 'mjs', 'mts', 'cjs'];
const ENV_FILES = ['.env.production.local', '.env.local', '.env.production', '.env'];

export function has(repo: string, path: string): boolean {
  return existsSync(join(repo, path));
}

/** The range that package.json gives a dependency of either kind. */
export function rangeOf(repo: string, name: string): string | undefined {
  const { dependencies, devDependencies } = readPackageJson(repo);
  const range = dependencies[name] ?? devDependencies[name];
  if (typeof range === 'string') return range;
  // The projects of an Nx workspace may have their dependencies at its top.
  return isBuiltByNx(repo) ? rangeOf(installDirectory(repo), name) : undefined;
}

/** The major version of a dependency, unless its range is a word such as `latest`. */
export function majorOf(repo: string, name: string): number | undefined {
  const major = /^[\^~=v]*(\d+)/.exec(rangeOf(repo, name) ?? '')?.[1];
  return major === undefined ? undefined : Number(major);
}

export function configFile(repo: string, tool: string): string | undefined {
  return CONFIG_ENDINGS.map((ending) => `${tool}.config.${ending}`).find((name) => has(repo, name));
}

/** The code of these tools' configuration files, without its comments. */
export function configText(repo: string, ...tools: string[]): string {
  return tools
    .map((tool) => withoutComments(peek(repo, configFile(repo, tool) ?? `${tool}.config.js`)))
    .join('\n');
}

export function withoutComments(code: string): string {
  return code.replace(/^[ \t]*\/\*[^]*?\*\/|(?<=^|\s)\/\/.*/gm, '');
}

/** A setting whose value is a path that is written out, without `./` or a slash at either end. */
export function pathSetting(code: string, key: string): string | undefined {
  const value = new RegExp(`\\b${key}["']?\\s*:\\s*["'\`]([^"'\`]*)["'\`]`).exec(code)?.[1];
  return plainPath(value);
}

/** A path that is safe in a plan and in a command, without `./` or a slash at either end. */
export function plainPath(path: string | undefined): string | undefined {
  const inner = path?.replace(/^\.?\/|\/$/g, '');
  return inner?.split('/').every((name) => /^\.?[\w@][\w.@-]*$/.test(name)) ? inner : undefined;
}

/** The value that `gear env` or a committed .env file gives a variable. */
export function variableOf({ repo, env }: PlanInput, name: string): string | undefined {
  const line = new RegExp(`^[ \\t]*(?:export +)?${name}[ \\t]*=[ \\t]*["']?([^"'\\s]+)`, 'm');
  return env[name] ?? ENV_FILES.map((file) => line.exec(peek(repo, file))?.[1]).find(Boolean);
}
