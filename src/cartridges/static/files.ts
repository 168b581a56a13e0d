import { realpath, stat } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { isInside } from '../../base/files.ts';
import { PAGE_EXTENSIONS, SERVER_CODE } from './server-code.ts';
import { extensionOf, serverSource } from './server-source.ts';

const INDEX_FILES = ['index.html', 'index.htm'];
const HIDDEN = /\/\.(?!well-known\/)/;
const RULE_FILE = /\/_(redirects|headers)$/;
const SERVER_DATA = /^(ini|conf|cfg|env|toml|ya?ml|sql|sqlite3?|db|log|pem|key|properties)$/;

/** The URL path of a file to send, or of the address that the client should ask for. */
export type Found = { file: string } | { redirect: string };

/** Maps the URL paths of a static site to its files. */
export class SiteFiles {
  readonly #repo: string;
  readonly #root: string;
  readonly #shared: string;
  readonly #serverSource: Set<string>;

  /**
   * With `guarded`, a server's source in the document root is withheld. A push refuses such a site, but a gear may
   * still keep one that an earlier release deployed.
   */
  constructor(repo: string, root: string, shared: string, guarded: boolean) {
    this.#repo = repo;
    this.#root = resolve(repo, root);
    this.#shared = shared;
    this.#serverSource = new Set(guarded ? serverSource(repo, root, root) : []);
  }

  /** A page has one address, so that its relative links hold: /about for about.html, and /docs/ for docs/index.html. */
  async find(urlPath: string): Promise<Found | undefined> {
    const bare = urlPath.replace(/\/$/, '');
    const indexes = INDEX_FILES.map((name) => `${bare}/${name}`);
    const page = `${bare}.html`;
    if (bare !== urlPath) {
      const file = await this.firstPublic(indexes);
      if (file) return { file };
      return bare !== '' && (await this.firstPublic([page])) ? { redirect: bare } : undefined;
    }
    const file = await this.firstPublic([urlPath, ...indexes, page]);
    if (file === undefined) return undefined;
    return indexes.includes(file) ? { redirect: `${bare}/` } : { file };
  }

  async firstPublic(urlPaths: string[]): Promise<string | undefined> {
    for (const urlPath of urlPaths) if (await this.#isPublic(urlPath)) return urlPath;
    return undefined;
  }

  /** Hidden files and rules are not public, and nor are links to anything but the repository and its shared paths. */
  async #isPublic(urlPath: string): Promise<boolean> {
    try {
      const path = decodeURIComponent(urlPath);
      if (HIDDEN.test(path) || RULE_FILE.test(path) || path.endsWith('/')) return false;
      const real = await realpath(join(this.#root, path));
      if (!isInside(this.#repo, real) && !isInside(this.#shared, real)) return false;
      return !this.#isWithheld(real) && (await stat(real)).isFile();
    } catch {
      // No such file, or a path that is not valid.
      return false;
    }
  }

  /** Beside a server's source, its other modules, settings and databases are withheld too. Browsers need the scripts. */
  #isWithheld(real: string): boolean {
    if (this.#serverSource.size === 0) return false;
    const extension = extensionOf(real);
    if (/^m?js$/.test(extension)) return this.#serverSource.has(relative(this.#repo, real));
    return PAGE_EXTENSIONS.has(extension) || SERVER_CODE.has(extension) || SERVER_DATA.test(extension);
  }
}

/** Whether a single-page app should answer for a missing path. A missing script or image stays missing. */
export function isAppRoute(urlPath: string, accept = ''): boolean {
  if (HIDDEN.test(urlPath.replace(/%2e/gi, '.'))) return false;
  return !/\.\w+$/.test(urlPath) || accept.includes('text/html');
}
