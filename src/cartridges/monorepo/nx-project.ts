import { basename, join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { peek } from '../advice/read.ts';
import { languagesIn } from '../languages.ts';
import { readPackageJson } from '../node/package-json.ts';
import { valueAt } from '../pins/files.ts';
import { installDirectory, taskRunner } from './workspace.ts';

/** Whether the app is a JavaScript project of an Nx workspace that has no build script, and so is built by Nx alone. */
export function isBuiltByNx(repo: string): boolean {
  const top = installDirectory(repo);
  if (top === repo || taskRunner(top) !== 'nx') return false;
  const { scripts } = readPackageJson(repo);
  return (
    !(scripts.build ?? scripts['heroku-postbuild']) &&
    ['project.json', 'package.json'].some((name) => existsSync(join(repo, name))) &&
    languagesIn(repo).every(({ language }) => language.name === 'Node')
  );
}

/** The name by which Nx knows the project in a directory. */
export function nxName(directory: string): string {
  const json = readPackageJson(directory);
  const names = [valueAt(jsonIn(directory, 'project.json'), 'name'), valueAt(json, 'nx', 'name'), json.name];
  return names.find((each) => typeof each === 'string') ?? basename(directory);
}

/** The outputPath of a project's build target, from the top of the workspace. Angular's is an object. */
export function nxOutputPath(directory: string): string | undefined {
  const project = jsonIn(directory, 'project.json') ?? valueAt(readPackageJson(directory), 'nx');
  const path = valueAt(project, 'targets', 'build', 'options', 'outputPath');
  const base = typeof path === 'string' ? path : valueAt(path, 'base');
  return typeof base === 'string' ? base : undefined;
}

/** Whether a folder of an Nx workspace is an application. Nx itself infers that where project.json does not say. */
export function isNxApp(top: string, folder: string): boolean {
  const declaration = peek(top, join(folder, 'project.json')) + peek(top, join(folder, 'package.json'));
  const [, type] = /"projectType"\s*:\s*"(\w+)"/.exec(declaration) ?? [];
  if (type) return type === 'application';
  const marks = ['tsconfig.app.json', 'index.html', 'next.config.js', 'next.config.mjs', 'next.config.ts'];
  return declaration !== '' && marks.some((name) => existsSync(join(top, folder, name)));
}

/** Nx allows comments and trailing commas. It reports any other fault itself. */
function jsonIn(directory: string, name: string): unknown {
  const text = peek(directory, name)
    .replace(/("(?:[^"\\]|\\.)*")|\/\/.*|\/\*[^]*?\*\//g, '$1')
    .replace(/,(?=\s*[}\]])/g, '');
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
