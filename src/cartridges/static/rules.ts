import type { HeaderRule, RedirectRule, SiteSettings } from './settings.ts';

/** The parts of a request that rules look at. */
export interface Address {
  /** Such as `https://example.com`. */
  origin: string;
  /** Decoded. */
  path: string;
  /** With its `?`, or "". */
  query: string;
}

/** `to` is percent-encoded. */
export interface Outcome {
  to: string;
  status: number;
}

type Compiled<Rule> = Rule & { matcher: RegExp };

/** Applies a site's _redirects and _headers to requests. */
export class SiteRules {
  readonly #redirects: Compiled<RedirectRule>[];
  readonly #headers: Compiled<HeaderRule>[];

  constructor({ redirects, headers }: Pick<SiteSettings, 'redirects' | 'headers'>) {
    this.#redirects = redirects.map((rule) => ({ ...rule, matcher: new RegExp(rule.pattern, 's') }));
    this.#headers = headers.map((rule) => ({ ...rule, matcher: new RegExp(rule.pattern, 'is') }));
  }

  /** The outcome of the first rule that matches. Where the site has a file for the path, only forced rules count. */
  outcomeFor(address: Address, hasFile: boolean): Outcome | undefined {
    for (const rule of this.#redirects) {
      const values = (rule.force || !hasFile) && capturesOf(rule, address);
      if (!values) continue;
      const to = destinationOf(rule, values, address.query);
      if (!isRedirect(rule.status) || !leadsBack(to, address)) return { to, status: rule.status };
    }
    return undefined;
  }

  /** The values of each header for a decoded path. A later rule replaces the values that an earlier one gave. */
  headersFor(path: string): Map<string, string[]> {
    const all = new Map<string, string[]>();
    for (const { matcher, headers } of this.#headers) {
      if (!matcher.test(path)) continue;
      for (const [name] of headers) all.set(name.toLowerCase(), []);
      for (const [name, value] of headers) all.get(name.toLowerCase())?.push(value);
    }
    return all;
  }
}

export function isRedirect(status: number): boolean {
  return status >= 300 && status < 400;
}

function capturesOf(rule: Compiled<RedirectRule>, address: Address): Map<string, string> | undefined {
  const match = rule.matcher.exec(address.path);
  if (!match) return undefined;
  if (rule.origin && ![address.origin, address.origin.replace(/:\d+$/, '')].includes(rule.origin))
    return undefined;
  const values = new Map(rule.names.map((name, index) => [name, match[index + 1] ?? '']));
  if (rule.query.length === 0) return values;

  const given = new URLSearchParams(address.query);
  if (new Set(given.keys()).size !== rule.query.length) return undefined;
  for (const [key, wanted] of rule.query) {
    const value = given.get(key);
    if (value === null || (!wanted.startsWith(':') && value !== wanted)) return undefined;
    if (wanted.startsWith(':')) values.set(wanted.slice(1), value);
  }
  return values;
}

/** Every value is percent-encoded, so that it can neither end the header nor change the host, query or fragment. */
function destinationOf(rule: RedirectRule, values: Map<string, string>, asked: string): string {
  const [, origin = '', path = '', query = '', fragment = ''] =
    /^(https?:\/\/[^/?#]*)?([^?#]*)([^#]*)(.*)$/is.exec(rule.to) ?? [];
  const fill = (text: string, encode: (value: string) => string): string =>
    text.replace(/:(\w+)/g, (word, name: string) =>
      values.has(name) ? encode(values.get(name) ?? '') : word,
    );
  return [
    origin,
    // A path that starts with two slashes would name another host.
    fill(path, encodePath).replace(/^\/+/, '/'),
    query || rule.query.length > 0 ? fill(query, encodeURIComponent) : asked,
    fill(fragment, encodePath),
  ].join('');
}

export function encodePath(path: string): string {
  return encodeURI(path).replace(/[?#]/g, encodeURIComponent);
}

function leadsBack(to: string, { origin, path, query }: Address): boolean {
  const bare = (url: string): string => url.replace(/\/(?=\?|$)/, '');
  const asked = encodePath(path) + query;
  return [asked, origin + asked].some((url) => bare(url) === bare(to));
}
