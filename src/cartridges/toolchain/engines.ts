import { basename, dirname, join, relative } from 'node:path';
import minVersion from 'semver/ranges/min-version.js';
import subset from 'semver/ranges/subset.js';
import validRange from 'semver/ranges/valid.js';
import { findUpwards } from '../../gear/app-directory.ts';
import { peek } from '../advice/read.ts';
import { readPackageJson } from '../node/package-json.ts';
import { choosePackageManager } from '../node/package-manager.ts';
import { dataIn, textIn, valueAt } from '../pins/files.ts';
import type { Request } from './requests.ts';

// A stock project often pins no Node, while its framework's own package says which versions it runs on.

/** Every agent runs on such a Node, so a package that takes all of these asks for nothing. */
const ANY_HOST = '>=20.19.0';

export interface Engines {
  /** What the app's direct dependencies ask of Node, the most demanding first. */
  requests: Request[];
  /** The packages whose `engines` only the registry knows, as `name@version`. */
  unknown: string[];
}

/**
 * Reads the `engines.node` of the app's direct dependencies from its lock file. With `shipped`, the modules that an
 * artifact or a repository brings along count first.
 */
export function enginesOf(repo: string, shipped = false): Engines {
  const manager = choosePackageManager(repo, true);
  const file = manager.lockFile && findUpwards(repo, basename(manager.lockFile));
  const requests: Request[] = [];
  const unknown =
    manager.pinned && manager.name !== 'yarn' ? [`${manager.name}@${lowest(manager.version)}`] : [];
  // The top of a workspace has the tools that build all its members.
  const top = dirname(file ?? findUpwards(repo, 'package.json') ?? '.');
  for (const directory of new Set(['.', top])) {
    const { dependencies, devDependencies } = readPackageJson(repo, directory);
    const direct = Object.entries({ ...devDependencies, ...dependencies }).filter(([name]) =>
      isPackageName(name),
    );
    const read = file && direct.length > 0 ? readerOf(repo, file, directory) : undefined;
    for (const [name, specifier] of direct) {
      const manifest = join(directory, 'node_modules', name, 'package.json');
      const installed = shipped ? dataIn(repo, manifest) : undefined;
      const locked = read?.(name, String(specifier));
      const version = locked?.version ?? lowest(String(specifier));
      if (installed) requests.push(...requestOf(valueAt(installed, 'engines', 'node'), manifest));
      else if (locked && 'range' in locked) requests.push(...requestOf(locked.range, `${name} in ${file}`));
      else if (version) unknown.push(`${name}@${version}`);
    }
  }
  return { requests: mostDemandingFirst(requests), unknown: [...new Set(unknown)] };
}

/** An older Bun or Deno cannot read a newer lock file, and Deno takes the instance's address from 2.3 on. */
export function floorOf(tool: 'bun' | 'deno', repo: string): Request[] {
  const lock = findUpwards(repo, 'bun.lock');
  if (tool === 'deno') return [{ range: '>=2.3', wanted: '>=2.3', source: 'the deno cartridge' }];
  if (!lock) return [];
  const range = /"lockfileVersion": [01]\b/.test(peek(repo, lock)) ? '>=1.2' : '>=1.4';
  return [{ range, wanted: range, source: lock }];
}

export function requestOf(range: unknown, source: string): Request[] {
  if (typeof range !== 'string' || range.length > 200 || validRange(range) === null) return [];
  return subset(ANY_HOST, range) ? [] : [{ range, wanted: range, source }];
}

export function mostDemandingFirst(requests: Request[]): Request[] {
  return requests.toSorted((a, b) => minVersion(b.range)?.compare(minVersion(a.range) ?? '0.0.0') ?? 1);
}

/** `range` is present if the lock file records engines, even where this package has none. */
type Reader = (name: string, specifier: string) => { version?: string; range?: unknown } | undefined;

function readerOf(repo: string, file: string, directory: string): Reader {
  // The package's directory, as the lock file names it.
  const app = relative(join(repo, dirname(file)), join(repo, directory));
  if (file.endsWith('.json')) {
    const packages = valueAt(dataIn(repo, file), 'packages');
    return (name) => {
      const entry =
        valueAt(packages, join(app, 'node_modules', name)) ?? valueAt(packages, `node_modules/${name}`);
      return entry ? { range: valueAt(entry, 'engines', 'node') } : undefined;
    };
  }
  // The other lock files are searched as text: parsing megabytes of YAML would slow every push.
  const text = textIn(repo, file).replaceAll('\r', '');
  const find = (pattern: string, within = text): string | undefined =>
    new RegExp(pattern, 'm').exec(within)?.[1];
  if (file.endsWith('pnpm-lock.yaml')) {
    const importers = [
      ...text.matchAll(new RegExp(`^  '?${escaped(app || '.')}'?:\\n((?: {4}.*\\n)+)`, 'gm')),
    ];
    const importer = importers.at(-1)?.[1] ?? text;
    return (name) => {
      const version = find(
        `^ +'?${escaped(name)}'?:\\n +specifier: .*\\n +version: (\\d[^\\s(_]*)`,
        importer,
      );
      const entry =
        version && find(`^  '?/?${escaped(`${name}@${version}`)}(?:\\(.*)?'?:\\n((?: {4}.*\\n)+)`);
      return entry ? { range: find(`^ {4}engines: \\{.*\\bnode: '?([^',}]+)`, entry) } : { version };
    };
  }
  if (file.endsWith('yarn.lock'))
    return (name, specifier) => ({
      version: find(
        `(?:^|, )"?${escaped(name)}@(?:npm:)?${escaped(specifier)}"?(?:, .*)?:\\n +version:? "?([1-9][\\w.-]*|0\\.[\\w.]*)"?$`,
      ),
    });
  return (name) => ({ version: find(`^ +"${escaped(name)}": \\["${escaped(name)}@(\\d[\\w.-]*)"`) });
}

/** With no lock file, npm takes a version that supports its Node if there is one. The lowest version is the likeliest to. */
function lowest(specifier: string): string | undefined {
  if (/^(latest|\*|)$/.test(specifier)) return 'latest';
  return validRange(specifier) === null ? undefined : minVersion(specifier)?.version;
}

/** Packages of types hold no code. */
function isPackageName(name: string): boolean {
  return /^(@\w[\w.-]*\/)?\w[\w.-]*$/.test(name) && !name.startsWith('@types/');
}

function escaped(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}
