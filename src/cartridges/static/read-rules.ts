import { join } from 'node:path';
import { GearError } from '../../base/errors.ts';
import { statSync } from '../../base/guarded-fs.ts';
import { counted } from '../../base/text.ts';
import { readAppFile } from '../../gear/config-file.ts';
import { peek } from '../advice/read.ts';
import { type Parsed, parseHeaders, parseRedirects } from './parse-rules.ts';
import type { SiteSettings } from './settings.ts';

export interface FoundRules extends Pick<SiteSettings, 'redirects' | 'headers'> {
  /** What the push prints about them. */
  steps: string[];
  notices: string[];
}

/** A file with rules, and the places in it, as `FILE:LINE`, that were meant to keep pages private. */
interface RuleFile<Rule> {
  rules: Rule[];
  steps: string[];
  notices: string[];
  protecting: string[];
}

const MOST_BYTES = 4 << 20;
const MOST_NOTICES = 20;

/** The settings of other hosts: the file, what shows that it has rules, and what shows that one restricts access. */
const UNREAD: [name: string, rules: RegExp, protects?: RegExp][] = [
  ['netlify.toml', /^[ \t]*\[\[[ \t]*(redirects|headers)[ \t]*\]\]/m, /^[^#]*\b(basic-auth|role)["']?\s*=/i],
  ['vercel.json', /"(redirects|headers|rewrites|routes)"\s*:\s*\[\s*\{/],
];

/** Reads a site's _redirects and _headers. It refuses a site whose private pages would be open, unless it is `legacy`. */
export function readRules(repo: string, root: string, legacy: boolean, hasFallback: boolean): FoundRules {
  const redirects = readRuleFile(repo, root, '_redirects', parseRedirects);
  const headers = readRuleFile(repo, root, '_headers', parseHeaders);
  const unread = UNREAD.map((row) => unreadFile(repo, row, hasFallback));
  const files = [redirects, headers, ...unread];
  const notices = files.flatMap((file) => file.notices);
  const protecting = files.flatMap((file) => file.protecting);
  if (protecting.length > 0) {
    const cause = `${protecting.slice(0, MOST_NOTICES).join(', ')}: a password or a role is asked for, which Gearshift does not check.`;
    const fix =
      'Take the private pages out of the site, or serve it with a server of your own that checks access. If the pages may be public, remove those lines.';
    if (!legacy) throw new GearError('invalid_config', `${cause} Those pages would be open to anyone.`, fix);
    notices.push(`${cause} Those pages are open to anyone. ${fix}`);
  }
  return {
    redirects: redirects.rules,
    headers: headers.rules,
    steps: files.flatMap((file) => file.steps),
    notices,
  };
}

/** A build copies these files from public/ or static/ to the document root, but some users put them at the top. */
export function findRuleFile(repo: string, root: string, name: string): string | undefined {
  return [root, 'public', 'static', '.']
    .map((folder) => join(folder, name))
    .find((path) => peek(repo, path) !== '');
}

function readRuleFile<Rule>(
  repo: string,
  root: string,
  name: string,
  parse: (text: string) => Parsed<Rule>,
): RuleFile<Rule> {
  const path = findRuleFile(repo, root, name);
  if (path === undefined) return { rules: [], steps: [], notices: [], protecting: [] };
  if (statSync(join(repo, path)).size > MOST_BYTES)
    throw new GearError(
      'invalid_config',
      `${path} is larger than 4 MiB.`,
      'Join its rules with placeholders.',
    );
  const { rules, skipped } = parse(readAppFile(repo, path) ?? '');
  const others = skipped.filter(({ protects }) => !protects);
  const notices = others
    .slice(0, MOST_NOTICES)
    .map(({ line, why }) => `${path}:${line} is skipped, since ${why}.`);
  if (others.length > MOST_NOTICES)
    notices.push(`${path} has ${counted(others.length - MOST_NOTICES, 'more line')} that cannot be used.`);
  return {
    rules,
    steps: rules.length > 0 ? [`Using ${counted(rules.length, 'rule')} from ${path}`] : [],
    notices,
    protecting: skipped.filter(({ protects }) => protects).map(({ line }) => `${path}:${line}`),
  };
}

function unreadFile(
  repo: string,
  [name, rules, protects]: (typeof UNREAD)[number],
  hasFallback: boolean,
): RuleFile<never> {
  const text = peek(repo, name);
  const has = rules.test(text) && !(hasFallback && isOnlyFallback(text));
  const lines = has && protects ? text.split('\n') : [];
  return {
    rules: [],
    steps: [],
    notices: has
      ? [
          `The redirects and headers in ${name} are not read. Put them in the files _redirects and _headers of the site.`,
        ]
      : [],
    protecting: lines.flatMap((line, index) => (protects?.test(line) ? `${name}:${index + 1}` : [])),
  };
}

/** Whether the file's one rule sends every path to index.html, as the site's fallback does. */
function isOnlyFallback(text: string): boolean {
  const sources = text.match(/^[ \t]*(from|for)[ \t]*=|"(source|src)"\s*:/gm) ?? [];
  return (
    sources.length === 1 &&
    /["']\/(\*|\(\.\*\)|:\w+\*)["']/.test(text) &&
    /\b(to|destination|dest)"?\s*[=:]\s*["']\/(index\.html)?["']/.test(text) &&
    !/\b(conditions|force|redirects")|=\s*30\d/.test(text)
  );
}
