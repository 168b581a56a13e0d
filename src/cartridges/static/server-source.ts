import { extname, join, relative } from 'node:path';
import { ifExists, isInside, readHead } from '../../base/files.ts';
import { realpathSync } from '../../base/guarded-fs.ts';
import { toUtf8 } from '../../base/text.ts';
import { filesBelow } from '../../base/walk.ts';
import { peek } from '../advice/read.ts';
import { documentRoot } from './root.ts';
import {
  BACKGROUND_PROGRAM,
  CREDENTIAL,
  FUNCTION_HANDLER,
  NODE_ONLY,
  PAGE_EXTENSIONS,
  SERVER_CODE,
} from './server-code.ts';

const BYTES_READ = 64 << 10;
const MINIFIED_LINE = /^.{2000}/m;

// Installed packages have test servers of their own, which say nothing about the site.
const INSTALLED = /(^|\/)(node_modules|bower_components|site-packages|__pycache__|vendor\/bundle)$/;

const TOOLING_FOLDER =
  /(^|\/)(_?scripts?|_?tools?|_plugins|build|tasks|dev|docs?|examples?|samples?|snippets|demos?|(__)?(tests?|mocks?)(__)?|specs?|e2e|cypress|fixtures|bench(marks?)?|vendor|third[_-]party|themes)\//i;
const TOOLING_FILE =
  /(^|\/)((serve|build|deploy|watch|pre-?render|preview|dev|local|mock|test|gulpfile|gruntfile|webpack|setupProxy)([._-][^/]*|server)?|[^/]*[._](config|conf|test|spec|d))\.\w+$/i;
// A script that only previews the site has none of these.
const MORE_THAN_TOOLING = /\bpost\b|_POST\b|passw|secret|api.?key|token|sql|mongo/i;

/**
 * Yields the files that are the source of a server, by their paths in the repository. `root` is the document root.
 * Only the directory `within` is searched.
 */
export function* serverSource(repo: string, root: string, within = '.'): Generator<string> {
  const top = realpathSync(repo);
  const [published, searched] = [root, within].map((path) => ifExists(() => realpathSync(join(top, path))));
  if (!published || !searched || !isInside(top, searched)) return;
  for (const name of filesBelow(top, relative(top, searched), INSTALLED)) {
    const path = join(top, name);
    if (isServerFile(path, name, () => isInside(published, path))) yield name;
  }
}

function isServerFile(path: string, name: string, isPublished: () => boolean): boolean {
  const extension = extensionOf(name);
  const code = SERVER_CODE.get(extension);
  const isPage = PAGE_EXTENSIONS.has(extension);
  if (!code && !isPage) return false;
  const text = toUtf8(readHead(path, BYTES_READ)).toString();
  const published = isPublished();
  const isTooling =
    (TOOLING_FOLDER.test(name) || TOOLING_FILE.test(name)) && !(published && MORE_THAN_TOOLING.test(text));
  if (isPage && published) return !(isTooling && /^#!.*\bphp/.test(text));
  if (published && !isTooling && isBackgroundProgram(name, text)) return true;
  if (isTooling) return false;
  if (!code || /(^|\/)index\.php$/.test(name)) return true;
  if (!/^[cm]?[jt]s$/.test(extension)) return code.test(text);
  // A browser bundle may hold a copy of Node's modules, so only a bundle that is named as a server is believed.
  if (MINIFIED_LINE.test(text)) return /(^|\/)server[./]/.test(name) && /\.listen\(|["']node:/.test(text);
  const statements = statementsOf(text);
  return code.test(statements) || (published && FUNCTION_HANDLER.test(statements));
}

/** Whether a file is a program that runs on a server and answers no requests, such as a bot or a queue's worker. */
export function isBackgroundProgram(name: string, text: string): boolean {
  const isScript = /^[cm]?[jt]s$/.test(extensionOf(name));
  if (isScript && MINIFIED_LINE.test(text)) return false;
  const code = isScript ? statementsOf(text) : text;
  if (CREDENTIAL.test(code) && (!isScript || NODE_ONLY.test(code))) return true;
  // An example of how to use a library is published on purpose.
  return !TOOLING_FOLDER.test(name) && BACKGROUND_PROGRAM.test(code);
}

/** Whether a script belongs to the pages of a static site, and would start no server under Node. */
export function isBrowserScript(repo: string, name: string): boolean {
  const text = /\.m?js$/.test(name) && isInside(repo, join(repo, name)) ? peek(repo, name) : '';
  const root = /\b(document|window)\.|(\$|\bjQuery)[(.]/.test(text) && documentRoot(repo);
  if (!root || NODE_ONLY.test(text) || SERVER_CODE.get('js')?.test(text) || /\.listen\(/.test(text))
    return false;
  // Only the start of a long file has been read.
  if (!/\b(require|import)\b/.test(text) && text.length < BYTES_READ / 2) return true;
  const loaded = peek(repo, join(root, 'index.html')).matchAll(/<script\b[^<>]*\ssrc=["']?([^"'\s>?]+)/g);
  return [...loaded].some(([, source = '']) => join(root, source) === join(name));
}

/** Browser code may quote a server in a comment or a template string. */
function statementsOf(script: string): string {
  return script.replace(/`[^`]*`|^[ \t]*\/\*.*?\*\/|^[ \t]*\/\/[^\n]*/gms, '');
}

/** In lower case and without the dot. An editor's backup, such as config.php.bak, counts as its original. */
export function extensionOf(name: string): string {
  return extname(name.replace(/(\.(bak|old|orig|save)|~)$/i, ''))
    .slice(1)
    .toLowerCase();
}
