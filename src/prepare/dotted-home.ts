import { join } from 'node:path';
import { existsSync, lstatSync, readFileSync } from '../base/guarded-fs.ts';
import { filesBelow } from '../base/walk.ts';

const MOST_FILES = 300;
const MOST_BYTES = 256 << 10;
// With a `root` option, only the part of the path below the root is checked for dots.
const SENDS_BY_PATH = /\.(sendFile|download)\((?![^;\n]*\b(root|dotfiles)\b)/;

/** Express 5 answers 404 for a file that it is given by a path with a dotted directory anywhere in it. */
export function dottedHomeAdvice(repo: string): string[] {
  const dotted = /^.*?\/\.[^/]+/.exec(repo)?.[0];
  if (!dotted || !hasExpress5(repo)) return [];
  const file = sourceFiles(repo).find((name) => SENDS_BY_PATH.test(readFileSync(join(repo, name), 'utf8')));
  if (!file) return [];
  return [
    `${file} sends files by their path, and Express 5 answers 404 for every path below ${dotted}, because of its dot. ` +
      'Give the call a root, as in res.sendFile("index.html", { root: __dirname }), or move the home: see "Moving a home" in docs/host.md.',
  ];
}

function hasExpress5(repo: string): boolean {
  const manifest = join(repo, 'node_modules/express/package.json');
  return existsSync(manifest) && /"version":\s*"([5-9]|\d\d)/.test(readFileSync(manifest, 'utf8'));
}

/** The app's own scripts, those nearest to its top first. */
function sourceFiles(repo: string): string[] {
  const files: string[] = [];
  for (const name of filesBelow(repo, '', /(^|\/)node_modules$/)) {
    if (/\.[cm]?[jt]s$/.test(name) && lstatSync(join(repo, name)).size < MOST_BYTES) files.push(name);
    if (files.length === MOST_FILES) break;
  }
  return files;
}
