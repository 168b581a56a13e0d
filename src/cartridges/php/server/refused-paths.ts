import { dirname, join, relative } from 'node:path';
import { ifExists, isInside } from '../../../base/files.ts';
import { readdirSync, realpathSync } from '../../../base/guarded-fs.ts';
import { vendorFolder } from '../composer-json.ts';
import type { Site } from './site.ts';

/**
 * Patterns for the decoded path of a URL, in any letter case. They are written in the syntax that PCRE and Go share,
 * with no quote, space or #, so that every web server's configuration can hold them.
 */
export interface RefusedPaths {
  always: string;
  /** These are refused where there is such a file. Otherwise the path may be one of the app's routes. */
  files: string;
}

export const UPLOAD_FOLDER = /(^|\/)uploads?\//i;

// Go has no lookahead, so this spells out every name that starts with a dot and is not .well-known.
const DOT_NAME = `/\\.(${'well-known/'
  .split('')
  .map((letter, at, all) => `${all.slice(0, at).join('')}[^${letter}]`)
  .join('|')})`;

const PRIVATE_FILES = [
  // PHP's source under a name that php-fpm does not run.
  '\\.(inc|phtml|pht|phar|phps|ctp|twig|tpl|latte)$',
  '\\.(php|inc|phtml)[^a-z/][^/]*$',
  '(?-i:\\.(P[hH][pP]|pH[pP]|phP))$',
  '\\.(sqlite3?|db3?|s3db|mdb)(-wal|-shm|-journal)?$',
  '\\.sql(\\.(gz|zip|bz2|xz))?$',
  '(\\.(env|ini|log|neon|bak|old|orig|save|swp|dist)|~)$',
  '/(composer\\.[^/]*|auth\\.json|procfile[^/]*|error_log|web\\.config)$',
];

/** Where the whole repository is the document root, these belong to the project and not to its site. */
const PROJECT_FILES = [
  '\\.(ya?ml|toml|lock|conf|cnf|sh|pem|key|py|rb|pl|cgi)$',
  '^/(package(-lock)?\\.json|app\\.json|(docker|container|make|caddy)file[^/]*|artisan|phpunit\\.xml|bin/[^./]+)$',
];

export function refusedPaths(repo: string, { root, htaccess }: Site): RefusedPaths {
  const urlsOf = (folders: string[]): string[] =>
    folders
      .filter((folder) => isInside(join(repo, root), join(repo, folder)))
      .map(
        (folder) =>
          `^${literal(join('/', relative(join(repo, root), join(repo, folder))).replace(/\/$/, ''))}`,
      );
  const closed = htaccess.filter(({ kind }) => kind === 'closed').map(({ file }) => dirname(file));
  const withoutScripts = ['/uploads?', '/node_modules', ...urlsOf(sharedFolders(repo, root))];
  return {
    always: [
      DOT_NAME,
      ...urlsOf([vendorFolder(repo) ?? [], closed].flat()).map((url) => `${url}(/|$)`),
      ...withoutScripts.map((url) => `${url}/(?s:.*)\\.php`),
    ].join('|'),
    files: [...PRIVATE_FILES, ...(root === '.' ? PROJECT_FILES : [])].join('|'),
  };
}

/** The links in a document root that lead out of the app's directory, as those to shared paths do. */
function sharedFolders(repo: string, root: string): string[] {
  const top = realpathSync(repo);
  if (!isInside(top, realpathSync(join(repo, root)))) return [];
  const links: string[] = [];
  const folders = [root];
  for (const folder of folders) {
    for (const entry of readdirSync(join(repo, folder), { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.isDirectory() && !/^(node_modules|vendor)$/.test(entry.name)) folders.push(path);
      else if (
        entry.isSymbolicLink() &&
        !isInside(top, ifExists(() => realpathSync(join(repo, path))) ?? '/')
      )
        links.push(path);
    }
  }
  return links;
}

function literal(path: string): string {
  return path.replace(/[^\w/\x80-\uffff]/g, (odd) => `\\x${odd.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
