import { basename, join } from 'node:path';
import { existsSync } from '../../base/guarded-fs.ts';
import { hasHash } from '../../base/hashed-names.ts';
import { filesBelow } from '../../base/walk.ts';
import { peek } from '../advice/read.ts';

// What the built pages of a site tell about it. `root` is its document root, relative to `repo`.

/** A script or a style sheet of the site that a page loads. */
interface Loaded {
  /** Its path in the document root. */
  file: string;
  /** The part of its URL before that path. Undefined if the URL is relative. */
  prefix: string | undefined;
}

/** A URL prefix with no slash at its end, percent-encoded. */
const BASE_PATH = /^(\/[\w~%@+-][\w.~%@+-]*)+$/;

/**
 * The URL prefix that a site was built for, such as `/shop`, or "" for none. Undefined if the page does not show it,
 * since it loads none of the site's files by an absolute path.
 */
export function basePathOf(repo: string, root: string, page = 'index.html'): string | undefined {
  const declared = /<base\b[^<>]*\shref=["']?(\/(?!\/)[^"'\s>]*)/i.exec(peek(repo, join(root, page)))?.[1];
  const absolute = loadedBy(repo, root, page).filter(({ prefix }) => prefix !== undefined);
  // A URL that was typed by hand may lack the prefix.
  const { prefix } = absolute.find(({ file }) => hasHash(basename(file))) ?? absolute[0] ?? {};
  const base = declared?.replace(/\/[^/]*$/, '') || prefix;
  return base && !BASE_PATH.test(base) ? undefined : base;
}

/** The top directories of the hashed files that the home page loads. "." stands for the document root itself. */
export function hashedDirectories(repo: string, root: string, page = 'index.html'): string[] {
  const hashed = loadedBy(repo, root, page).filter(({ file }) => hasHash(basename(file)));
  return [...new Set(hashed.map(({ file }) => /^([^/]+)\//.exec(file)?.[1] ?? '.'))];
}

/** Whether index.html is the site's only page, but for error pages and those copied from the folder `copied`. */
export function hasOnePage(repo: string, root: string, copied?: string): boolean {
  for (const name of filesBelow(join(repo, root), '', /(^|\/)node_modules$/)) {
    if (!/\.html?$/.test(name) || /^(index|200|404|stats|report)\.html$/.test(name)) continue;
    if (!copied || !existsSync(join(repo, copied, name))) return false;
  }
  return true;
}

/** Whether a site is one page whose body is only an element for a script to fill, and has no page for a 404. */
export function isSinglePageApp(repo: string, root: string): boolean {
  const page = peek(repo, join(root, 'index.html'));
  const body = page
    .slice(Math.max(0, page.search(/<body\b/i)))
    .replace(/<!--.*?(-->|$)|<(script|noscript|style|title)\b.*?(<\/\2>|$)/gis, '');
  const mount = /<(div|main)\b[^<>]*\sid=["']?(root|app|q-app)["'\s>]|<app-root\b/i;
  return (
    /<script\b/i.test(page) &&
    mount.test(body) &&
    /^\s*(loading\W*)?$/i.test(body.replace(/<[^<>]*>/g, '')) &&
    !existsSync(join(repo, root, '404.html')) &&
    hasOnePage(repo, root)
  );
}

function loadedBy(repo: string, root: string, page: string): Loaded[] {
  const urls = peek(repo, join(root, page)).matchAll(
    /<(?:script|link)\b[^<>]*\s(?:src|href)=["']?((?!\/\/|\w+:)[^"'\s>?#]{1,500}\.(?:m?js|css))["'\s>?#]/gi,
  );
  return [...urls].flatMap(([, url = '']) => {
    const names = url.split('/').filter((name) => !/^\.{0,2}$/.test(name));
    const start = names.findIndex((_, index) => existsSync(join(repo, root, ...names.slice(index))));
    if (start < 0) return [];
    const prefix = url.startsWith('/') ? ['', ...names.slice(0, start)].join('/') : undefined;
    return { file: names.slice(start).join('/'), prefix };
  });
}
