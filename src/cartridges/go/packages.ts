import { basename, dirname, join, posix, relative } from 'node:path';
import { filesBelow } from '../../base/walk.ts';
import { findUpwards } from '../../gear/app-directory.ts';
import { filesIn } from '../../hooks/find.ts';
import { peek } from '../advice/read.ts';

/** A package that compiles to a program. */
export interface MainPackage {
  /** From the app's directory, which is itself `.`. */
  directory: string;
  /** The name that `go install` gives the program. */
  name: string;
}

const NOT_SOURCE = /(^|\/)(vendor|testdata|node_modules|_[^/]*)$/;
const OTHER_FILE = /^[._]|_(test|windows|darwin|js|wasm|wasip1|plan9)\.go$/;
const TRUE_TAG = /^(linux|unix|cgo|gc|amd64|arm64|go1\.\d+)$/;

/** The file that shows a Go project. The module of an app in a monorepo may begin above the app's directory. */
export function projectFile(repo: string): string | undefined {
  const own = filesIn(repo, '.');
  return (
    ['go.mod', 'go.work'].find((name) => own.includes(name)) ??
    findUpwards(repo, 'go.mod') ??
    own.find((name) => name === 'main.go')
  );
}

/** The programs of the app's module, or of its workspace's modules, with those nearest the top first. */
export function mainPackages(repo: string): MainPackage[] {
  const project = projectFile(repo);
  if (project === undefined) return [];
  if (project === 'main.go') return isMain(repo, '.') ? [{ directory: '.', name: 'app' }] : [];

  const files = [...filesBelow(repo, '', NOT_SOURCE)];
  const own = project === 'go.work' ? [] : [dirname(project)];
  const used = [...own, ...workspaceModules(repo)];
  const nested = files.filter((file) => basename(file) === 'go.mod').map(dirname);
  const directories = new Set(files.filter((file) => file.endsWith('.go')).map(dirname));
  return [...directories].flatMap((directory) => {
    const module = nested.findLast((each) => `${directory}/`.startsWith(`${each}/`)) ?? own[0];
    if (module === undefined || !used.includes(module) || !isMain(repo, directory)) return [];
    const [, path = 'app'] = /^\s*module\s+["`]?([^\s"`]+)/m.exec(peek(repo, join(module, 'go.mod'))) ?? [];
    const importPath = posix.join(path, relative(join(repo, module), join(repo, directory)));
    return { directory, name: basename(importPath.replace(/\/v([2-9]|[1-9]\d+)$/, '')) };
  });
}

/** The names of the files in a directory that are compiled on Linux. */
export function* sourceFiles(repo: string, directory: string): Generator<string> {
  for (const name of filesIn(repo, directory))
    if (name.endsWith('.go') && !OTHER_FILE.test(name) && isForLinux(peek(repo, join(directory, name))))
      yield name;
}

export function packageSource(repo: string, directory: string): string {
  return [...sourceFiles(repo, directory)].map((name) => peek(repo, join(directory, name))).join('\n');
}

/** Every file of Go source that is the app's own and no test. */
export function allSourceFiles(repo: string): string[] {
  return [...filesBelow(repo, '', NOT_SOURCE)].filter((file) => /(?<!_test)\.go$/.test(file));
}

function workspaceModules(repo: string): string[] {
  const text = peek(repo, 'go.work').replace(/\/\/.*/g, '');
  return [...text.matchAll(/^\s*use\s*(?:\(([^)]*)\)|(\S+))/gm)]
    .flatMap(([, block, single]) => (block ?? single ?? '').match(/[^\s"]+/g) ?? [])
    .map((path) => posix.join(path, '.'));
}

function isMain(repo: string, directory: string): boolean {
  const [first] = sourceFiles(repo, directory);
  const code = first ? peek(repo, join(directory, first)).replace(/^[ \t]*\/\*.*?\*\//gms, '') : '';
  return /^[ \t]*package\s+(\w+)/m.exec(code)?.[1] === 'main';
}

/** Reads a build constraint without its parentheses, which is enough to tell an app from a generator or a tool. */
function isForLinux(text: string): boolean {
  if (text.includes('"syscall/js"')) return false;
  const [head = ''] = text.split(/^package\s/m, 1);
  const old = /^\/\/ \+build (.+)/m.exec(head)?.[1]?.trim().replace(/ +/g, '||').replaceAll(',', '&&');
  const constraint = /^\/\/go:build (.+)/m.exec(head)?.[1] ?? old ?? 'linux';
  return constraint
    .replace(/[\s()]/g, '')
    .split('||')
    .some((all) =>
      all.split('&&').every((tag) => TRUE_TAG.test(tag.replace('!', '')) !== tag.startsWith('!')),
    );
}
