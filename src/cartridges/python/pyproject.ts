import { dirname } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { GearError } from '../../base/errors.ts';
import { readAppFile } from '../../gear/config-file.ts';
import { entriesOf, valueAt } from '../pins/files.ts';

const COMPILING_BACKEND = /^(maturin|mesonpy|scikit_build_core)/;

/** The value of a file that the install depends on. Unlike `dataIn`, it refuses a file that cannot be read. */
export function readData(repo: string, name: string): unknown {
  const text = readAppFile(repo, name);
  if (text === undefined) return undefined;
  try {
    return name.endsWith('Pipfile.lock') ? JSON.parse(text) : parse(text);
  } catch (error) {
    // The rest of either message quotes the file, which may have an index's password.
    const cause =
      error instanceof TomlError
        ? `${name}:${error.line}: ${error.message.split('\n')[0]}.`
        : `${name} is not valid JSON.`;
    throw new GearError('build_failed', cause, 'Correct the file, and deploy again.');
  }
}

/** What pyproject.toml says in the standard's table, and then in Poetry's, with the keys of `Project`. */
export function describePyproject(pyproject: unknown): object[] {
  const at = (path: string): unknown => valueAt(pyproject, ...path.split('.'));
  const files = [
    ...listOf(at('tool.setuptools.dynamic.dependencies.file')),
    ...listOf(at('tool.hatch.metadata.hooks.requirements_txt.files')),
  ];
  const roots = [
    entriesOf(at('tool.setuptools.package-dir')).map(([name, path]) => (name ? dirname(String(path)) : path)),
    listOf(at('tool.setuptools.packages.find.where')),
    listOf(at('tool.hatch.build.targets.wheel.packages')).map((path) => dirname(String(path))),
    listOf(at('tool.uv.build-backend.module-root') ?? at('tool.pdm.build.package-dir')),
  ];
  const declared = at('project.dependencies') ?? [];
  const standard = {
    name: at('project.name'),
    version: at('project.version'),
    requirements: Array.isArray(declared)
      ? [...listOf(declared), ...files.map((file) => `-r ${String(file)}`)]
      : declared,
    is_package: at('build-system') !== undefined,
    needs_build:
      COMPILING_BACKEND.test(textOf(at('build-system.build-backend')) ?? '') ||
      at('tool.setuptools.ext-modules') !== undefined,
    roots: roots.find((each) => each.length > 0),
    entry_points: entryPoints(at('project.entry-points'), at('project.scripts')),
  };
  const poetry = {
    name: at('tool.poetry.name'),
    version: at('tool.poetry.version'),
    roots: listOf(at('tool.poetry.packages')).map((each) => valueAt(each, 'from') ?? '.'),
    entry_points: entryPoints(at('tool.poetry.plugins'), at('tool.poetry.scripts')),
  };
  return [standard, poetry];
}

function entryPoints(groups: unknown, scripts: unknown): object {
  const own = entriesOf(scripts).filter(([, target]) => typeof target === 'string');
  const all = [...entriesOf(groups), ['console_scripts', Object.fromEntries(own)] as const];
  return Object.fromEntries(all.filter(([, entries]) => entriesOf(entries).length > 0));
}

export function listOf(value: unknown): unknown[] {
  return value === undefined ? [] : [value].flat();
}

export function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

/** The package that a requirement names, spelled as indexes compare names. */
export function packageName(requirement: string): string {
  return (/^[\w.-]*/.exec(requirement.trim())?.[0] ?? '').toLowerCase().replace(/[-_.]+/g, '-');
}
