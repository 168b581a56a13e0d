import { extname } from 'node:path';

// What a build leaves for the file server. It lies in the deployment under a hidden name, so it counts towards the id,
// reaches every gear, and is never served. A deployment that an earlier release built has none.

export const SITE_DIRECTORY = '.gear-site';
export const SETTINGS_FILE = `${SITE_DIRECTORY}/settings.json`;

/** A larger file would keep its first visitor waiting while it is hashed. */
export const MOST_HASHED_BYTES = 32 << 20;

/** In order of preference. */
export const ENCODINGS = ['br', 'gzip'] as const;
export type Encoding = (typeof ENCODINGS)[number];

export interface SiteSettings {
  format: 1;
  /** The URL prefix of the site's files, or "". */
  base: string;
  /** The page that answers for deep links, by its path in the document root. */
  fallback?: string;
  /** The files that never change, by their paths in the document root. */
  immutable: string[];
  redirects: RedirectRule[];
  headers: HeaderRule[];
}

export interface RedirectRule {
  /** Set for a rule that holds on one host only, as in `https://old.example.com`. */
  origin?: string;
  /** A regular expression for the decoded path, with a group for each of `names`. */
  pattern: string;
  names: string[];
  /** The parameters that the query must have, and no others. A value that starts with a colon is a placeholder. */
  query: [string, string][];
  to: string;
  status: number;
  /** Whether it holds even where the site has a file for the path. */
  force: boolean;
}

export interface HeaderRule {
  pattern: string;
  headers: [name: string, value: string][];
}

/** The name in SITE_DIRECTORY of a file's compressed copy. It ends as the file does, since that decides its type. */
export function copyName(sha256: string, encoding: Encoding, file: string): string {
  return `${sha256}.${encoding}${extname(file).toLowerCase()}`;
}
