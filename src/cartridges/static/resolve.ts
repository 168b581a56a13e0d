import { unescape } from 'node:querystring';
import { type Found, isAppRoute, type SiteFiles } from './files.ts';
import { type Address, encodePath, isRedirect, type SiteRules } from './rules.ts';
import type { SiteSettings } from './settings.ts';

/** How to answer a request. `file` is a URL path below the document root. With neither, the status is the body. */
export interface Reply {
  status: number;
  location?: string;
  file?: string;
}

export interface Asked extends Address {
  accept: string | undefined;
}

const ASSET = /\.(m?js|css|map|wasm|png|jpe?g|gif|webp|avif|svg|ico|woff2?|ttf|otf)$/i;

/** Decides the answer to each request, from a site's files, its rules and its fallback, in that order. */
export class Resolver {
  readonly #files: SiteFiles;
  readonly #rules: SiteRules;
  readonly #base: string;
  readonly #fallback: string | undefined;

  constructor(files: SiteFiles, rules: SiteRules, { base, fallback }: SiteSettings) {
    this.#files = files;
    this.#rules = rules;
    this.#base = encodePath(unescape(base));
    this.#fallback = fallback && encodePath(`/${fallback}`);
  }

  async reply(asked: Asked): Promise<Reply> {
    const path = encodePath(asked.path);
    const found = await this.#find(path);
    const ruled = await this.#byRules(asked, found);
    if (ruled) return ruled;
    if (found && 'redirect' in found) return { status: 301, location: found.redirect + asked.query };
    if (found) return { status: 200, file: found.file };

    const isRoute = this.#fallback !== undefined && isAppRoute(path, asked.accept);
    if (this.#inner(path) === undefined) {
      // The base path may change with the next deploy, so browsers must not remember this redirect.
      const location = this.#base + path + asked.query;
      return isRoute || (await this.#files.find(path)) ? { status: 302, location } : this.error(404);
    }
    const file = isRoute ? await this.#files.firstPublic([this.#fallback ?? '']) : undefined;
    return file ? { status: 200, file } : this.error(404);
  }

  async error(status: number): Promise<Reply> {
    return { status, file: await this.#files.firstPublic([`/${status}.html`]) };
  }

  async #byRules(asked: Asked, found: Found | undefined): Promise<Reply | undefined> {
    const outcome = this.#rules.outcomeFor(asked, found !== undefined) ?? this.#denial(asked, found);
    if (!outcome) return undefined;
    const { status, to } = outcome;
    if (isRedirect(status)) return { status, location: to };
    const file = await this.#page(to.replace(/[?#].*/s, ''));
    if (!file) return this.error(status === 200 ? 404 : status);
    // The usual rule of a single-page app matches every path, but its page cannot stand in for a script or an image.
    const isMissingAsset = !found && ASSET.test(asked.path) && !asked.accept?.includes('text/html');
    return status === 200 && isMissingAsset && /\.html?$/.test(file) ? this.error(404) : { status, file };
  }

  /** A forced rule that answers for /secret.html with an error also holds for /secret, which is the same file. */
  #denial(asked: Asked, found: Found | undefined): ReturnType<SiteRules['outcomeFor']> {
    if (!found || !('file' in found)) return undefined;
    const outcome = this.#rules.outcomeFor(
      { ...asked, path: decodeURIComponent(this.#base + found.file) },
      true,
    );
    return outcome && outcome.status >= 400 ? outcome : undefined;
  }

  async #find(path: string): Promise<Found | undefined> {
    const inner = this.#inner(path);
    if (inner === undefined) return undefined;
    const found = await this.#files.find(inner);
    return found && 'redirect' in found ? { redirect: this.#base + found.redirect } : found;
  }

  /** The file that a rule's destination names, with or without the base path. */
  async #page(path: string): Promise<string | undefined> {
    const first = await this.#files.find(this.#inner(path) ?? path);
    const found = first && 'redirect' in first ? await this.#files.find(first.redirect) : first;
    return found && 'file' in found ? found.file : undefined;
  }

  /** A URL path without the base path. Undefined if it lies outside. */
  #inner(path: string): string | undefined {
    if (`${path}/`.startsWith(`${this.#base}/`)) return path.slice(this.#base.length);
    return path.startsWith('/.well-known/') ? path : undefined;
  }
}
